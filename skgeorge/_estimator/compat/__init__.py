"""What lets programs treat the estimator as they treat scikit-learn's."""

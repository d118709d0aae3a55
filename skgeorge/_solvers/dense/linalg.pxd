from blas_integer cimport blas_int


cdef int factor_in_place(blas_int n, double* a) except -1 nogil
cdef double log_determinant_of(blas_int n, const double* lower) noexcept nogil
cdef void solve_vector(
    char* form, blas_int n, const double* lower, double* b
) noexcept nogil

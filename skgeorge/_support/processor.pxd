cdef extern from "processor.h" nogil:
    enum: LANES "SG_LANES"
    # Not a double, but it has the same operators. Declare it: never leave it inferred.
    ctypedef double Lanes "sg_lanes"

    Lanes load "sg_load"(const double* values)
    Lanes zeros "sg_zeros"()
    double total "sg_total"(Lanes lanes)
    void prefetch "sg_prefetch"(const void* address)
    unsigned flush_subnormals "sg_flush_subnormals"()
    void restore_mode "sg_restore_mode"(unsigned mode)

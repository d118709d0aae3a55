from cpython.mem cimport PyMem_Malloc

from .tile cimport Node, Operation, Register, Tile


ctypedef struct Step:
    Operation forward  # NULL for a step that Python computes
    Operation backward  # NULL for a step without derivatives
    Py_ssize_t a  # the steps that give the operands, or -1
    Py_ssize_t b
    bint tunable  # whether theta reaches this step
    bint steady  # whether its values are the same on every tile
    bint is_retabulated  # whether its constants follow its parameter
    bint is_sum  # if so, its operands share its adjoint


cdef inline void* allocate(size_t size) except NULL:
    """Return memory to give to PyMem_Free, with room to be `aligned`."""
    memory = PyMem_Malloc(size + 64)
    if memory == NULL:
        raise MemoryError()
    return memory


cdef inline void* aligned(void* memory) noexcept:
    return <char*>memory + 64 - <size_t>memory % 64


cdef class Tape:
    cdef readonly Py_ssize_t n_steps
    cdef readonly Py_ssize_t n_theta
    cdef readonly Py_ssize_t n_columns
    cdef Py_ssize_t n_parameters
    cdef Py_ssize_t widest
    cdef Step* steps
    cdef Node* nodes
    cdef Py_ssize_t n_read
    cdef double* values  # one for each parameter, and after them the nodes' constants
    cdef double* powers
    cdef double* factors
    cdef Py_ssize_t* targets  # likewise, and after them the nodes' columns
    cdef Py_ssize_t* columns_read


cdef class Worker:
    cdef Tape tape
    cdef dict hooks
    cdef Tile tile
    cdef void* memory
    cdef Register* registers
    cdef Node* nodes
    cdef double* parameters
    cdef list tables

    cdef int set_theta(self, const double* theta) except -1
    cdef const double* forward(self) except NULL nogil
    cdef int backward(self, const double* seed) except -1 nogil
    cdef int call_hook(self, Py_ssize_t step, bint backward) except -1

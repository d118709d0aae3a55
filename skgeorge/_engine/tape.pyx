"""A kernel as a flat list of steps, and the interpreter that runs it on one tile."""

from cpython.mem cimport PyMem_Free
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport exp
from libc.string cimport memcpy

from .tile cimport TILE, Node, Operation, Register, emit, emit_input

import numpy as np

from .._support.simd import vectorised
from . import matern

cdef dict FORMULAS = vectorised(__package__, "formulas").__pyx_capi__
cdef dict GEOMETRY = vectorised(__package__, "geometry").__pyx_capi__


cdef Operation find(dict table, str name) except? NULL:
    if name not in table:
        return NULL
    return <Operation>PyCapsule_GetPointer(table[name], PyCapsule_GetName(table[name]))


cdef double* numbers(list values) except NULL:
    out = <double*>allocate(len(values) * sizeof(double))
    for i in range(len(values)):
        out[i] = values[i]
    return out


cdef Py_ssize_t* indices(list values) except NULL:
    out = <Py_ssize_t*>allocate(len(values) * sizeof(Py_ssize_t))
    for i in range(len(values)):
        out[i] = values[i]
    return out


cdef class Tape:
    """The structure of a kernel, which no change of theta alters.

    `nodes` are a program's nodes with operands before their readers, of which the
    tape takes those from `first` to `root`.
    """

    def __cinit__(
        self, nodes, Py_ssize_t first, Py_ssize_t root, n_theta, n_columns
    ):
        cdef Py_ssize_t i, offset = 0
        nodes = nodes[first:root + 1]
        slots = [slot for node in nodes for slot in node.slots]
        constants = [each for node in nodes for each in node.constants]
        columns = [each for node in nodes for each in node.columns]
        read = sorted(set(columns))
        self.n_steps, self.n_parameters, self.n_read = len(nodes), len(slots), len(read)
        self.n_theta, self.n_columns = n_theta, n_columns
        self.values = numbers([slot.value for slot in slots] + constants)
        self.powers = numbers([slot.power for slot in slots])
        self.factors = numbers([slot.power or 1.0 for slot in slots])
        self.targets = indices([slot.target for slot in slots] + columns)
        self.columns_read = indices(read)
        cdef const double* constant = self.values + self.n_parameters
        cdef const Py_ssize_t* column = self.targets + self.n_parameters
        self.steps = <Step*>allocate(self.n_steps * sizeof(Step))
        self.nodes = <Node*>allocate(self.n_steps * sizeof(Node))
        for i, node in enumerate(nodes):
            step, x = &self.steps[i], &self.nodes[i]
            if node.operation in GEOMETRY:
                step.forward = find(GEOMETRY, node.operation)
                step.backward = find(GEOMETRY, node.operation + "_backward")
            else:
                step.forward = find(FORMULAS, node.operation)
                step.backward = find(FORMULAS, node.operation + "_backward")
                if step.backward == NULL:
                    step.backward = find(FORMULAS, "chain_rule")
                if step.forward == NULL and node.hook is None:
                    raise ValueError(f"There is no operation {node.operation!r}.")
            step.steady = node.operation == "constant"
            step.is_retabulated = node.operation == "tuned_matern"
            step.is_sum = node.operation == "add"
            step.a, step.b = ([at - first for at in node.operands] + [-1, -1])[:2]
            step.tunable = (
                max([slot.target for slot in node.slots], default=-1) >= 0
                or (step.a >= 0 and self.steps[step.a].tunable)
                or (step.b >= 0 and self.steps[step.b].tunable)
            )
            x.c, x.columns, x.n_columns = constant, column, len(node.columns)
            constant, column = constant + len(node.constants), column + x.n_columns
            x.targets, x.factors = self.targets + offset, self.factors + offset
            x.n_parameters = len(node.slots)
            offset += x.n_parameters
            self.widest = max(self.widest, x.n_columns)

    def __dealloc__(self):
        PyMem_Free(self.steps)
        PyMem_Free(self.nodes)
        PyMem_Free(self.values)
        PyMem_Free(self.powers)
        PyMem_Free(self.factors)
        PyMem_Free(self.targets)
        PyMem_Free(self.columns_read)


cdef class Worker:
    """One thread's registers for a tape, at one theta at a time.

    Set the fields of `tile`, run `forward`, then `backward` if derivatives are wanted.
    `hooks` has an entry for each step that Python computes. It is a function of the
    operand's values, or else a block of the matrix that was worked out beforehand: its
    values, their derivatives along a third axis, and its first row and column.
    """

    def __cinit__(self, Tape tape not None, const double[::1] theta, dict hooks):
        if theta.shape[0] != tape.n_theta:
            raise ValueError(f"theta must have {tape.n_theta} entries.")
        self.tape, self.hooks = tape, hooks
        n_scratch = (3 * tape.widest + 4) * TILE
        self.memory = allocate(
            tape.n_steps * (sizeof(Register) + sizeof(Node))
            + (n_scratch + tape.n_parameters) * sizeof(double)
        )
        self.registers = <Register*>aligned(self.memory)
        self.tile.scratch = <double*>(self.registers + tape.n_steps)
        p = self.parameters = self.tile.scratch + n_scratch
        self.nodes = <Node*>(p + tape.n_parameters)
        memcpy(self.nodes, tape.nodes, tape.n_steps * sizeof(Node))
        for i in range(tape.n_steps):
            step, x = &tape.steps[i], &self.nodes[i]
            x.tile, x.p = &self.tile, p
            x.a = &self.registers[step.a].value[0] if step.a >= 0 else NULL
            x.b = &self.registers[step.b].value[0] if step.b >= 0 else NULL
            x.adjoint = self.registers[i].adjoint
            p += x.n_parameters
        self.set_theta(&theta[0] if tape.n_theta else NULL)

    def __dealloc__(self):
        PyMem_Free(self.memory)

    cdef int set_theta(self, const double* theta) except -1:
        cdef const double[::1] table
        for i in range(self.tape.n_parameters):
            target, power = self.tape.targets[i], self.tape.powers[i]
            if target < 0:
                self.parameters[i] = self.tape.values[i]
            elif power == 0:
                self.parameters[i] = self.tape.values[i] + theta[target]
            else:
                self.parameters[i] = self.tape.values[i] * exp(power * theta[target])
        self.tables = []
        for i in range(self.tape.n_steps):
            if self.tape.steps[i].is_retabulated:
                table = matern.table(self.nodes[i].p[0])
                self.tables.append(table.base)
                self.nodes[i].c = &table[0]
            elif self.tape.steps[i].steady:
                self.nodes[i].n = TILE
                self.tape.steps[i].forward(&self.nodes[i], &self.registers[i])
        return 0

    cdef const double* forward(self) except NULL nogil:
        """Return the kernel's values on the tile."""
        for i in range(self.tape.n_steps):
            self.nodes[i].n = self.tile.n
            if self.tape.steps[i].steady:
                continue
            if self.tape.steps[i].forward:
                self.tape.steps[i].forward(&self.nodes[i], &self.registers[i])
            else:
                with gil:
                    self.call_hook(i, False)
        return self.registers[self.tape.n_steps - 1].value

    cdef int backward(self, const double* seed) except -1 nogil:
        """Add seed times the derivatives of the last `forward` into the tile's sink."""
        steps, last = self.tape.steps, self.tape.n_steps - 1
        self.nodes[last].adjoint = seed
        for i in range(last, -1, -1):
            step, x = &steps[i], &self.nodes[i]
            if step.backward == NULL or not (step.tunable or self.tile.by_input):
                continue
            if step.is_sum:
                self.nodes[step.a].adjoint = self.nodes[step.b].adjoint = x.adjoint
                continue
            x.a_adjoint = x.b_adjoint = NULL
            if step.a >= 0 and (steps[step.a].tunable or self.tile.by_input):
                x.a_adjoint = self.registers[step.a].adjoint
            if step.b >= 0 and (steps[step.b].tunable or self.tile.by_input):
                x.b_adjoint = self.registers[step.b].adjoint
            if step.forward:
                step.backward(x, &self.registers[i])
            else:
                with gil:
                    self.call_hook(i, True)
        return 0

    cdef int call_hook(self, Py_ssize_t step, bint backward) except -1:
        x, k = &self.nodes[step], &self.registers[step]
        hook = self.hooks[step]
        if callable(hook):
            return run_profile(hook, x, k, backward)
        values, partials, first_row, first_column = hook
        row, column = self.tile.row - first_row, self.tile.column - first_column
        if backward:
            return read_partials(partials, row, column, x, k)
        return read_values(values, row, column, x, k)


cdef int run_profile(profile, Node* x, Register* k, bint backward) except -1:
    cdef double[::1] operand = np.empty(x.n)
    memcpy(&operand[0], x.a, x.n * sizeof(double))
    # Its values as one row, or its derivatives by the operand and each parameter.
    cdef const double[:, ::1] rows = profile(operand.base, backward)
    if rows.shape[0] != 1 + backward * x.n_parameters or rows.shape[1] != x.n:
        raise ValueError("A profile must return one number for each distance.")
    if not backward:
        memcpy(k.value, &rows[0, 0], x.n * sizeof(double))
        return 0
    if x.a_adjoint:
        for j in range(x.n):
            x.a_adjoint[j] = x.adjoint[j] * rows[0, j]
    for i in range(x.n_parameters):
        emit(x, i, 1, x.adjoint, &rows[1 + i, 0])
    return 0


cdef int read_values(
    const double[:, :] values, Py_ssize_t row, Py_ssize_t column, Node* x, Register* k
) except -1:
    for j in range(x.n):
        k.value[j] = values[row, column + j]
    return 0


cdef int read_partials(
    const double[:, :, :] partials,
    Py_ssize_t row,
    Py_ssize_t column,
    Node* x,
    Register* k,
) except -1:
    """They are by the operand, if any, then by the parameters or the columns."""
    cdef Py_ssize_t first = x.a != NULL
    if x.a_adjoint:
        for j in range(x.n):
            x.a_adjoint[j] = x.adjoint[j] * partials[row, column + j, 0]
    for i in range(partials.shape[2] - first):
        for j in range(x.n):
            k.da[j] = partials[row, column + j, first + i]
        if x.tile.by_input and not x.a:
            emit_input(x, i, 1, x.adjoint, k.da)
        else:
            emit(x, i, 1, x.adjoint, k.da)
    return 0

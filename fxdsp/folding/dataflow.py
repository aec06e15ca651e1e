"""Make a node for each operator in each lane, backwards from the results of the passes.

A node is a statement at a list of its elements, one for each turn. Views only change that list, so they end
as the addresses of a read, and a concatenation as a multiplexer that time switches.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, Final

import numpy as np

from fxdsp.folding.nodes import Bank, Kind, Memory, Node, Pass, Site, Use
from fxdsp.folding.passes import IDLE, Layout, Passes, constant_elements, operand_elements
from fxdsp.folding.step import fixed_flag
from fxdsp.numeric.exact import Array
from fxdsp.program.code import CASTS, ELEMENTWISE, REDUCTIONS, Prim

_ZERO: Final = 0  # the statement of the constant 0


def _one(element: int) -> Array:
    return np.array([element])


class Dataflow:
    """The nodes of a step, each after its args.

    Attributes
    ----------
    tasks
        The passes, and the nodes outside them, in dataflow order.
    commits
        For each register in flip-flops, its SOURCE and the node of its next value.
    outputs
        By name and lane, a COLLECT or a scalar.
    shown
        By the statement of a point, each node that computes it, with its elements.
    """

    def __init__(self, passes: Passes, layouts: dict[int, Layout]) -> None:
        self.step = step = passes.step
        self.layouts = layouts
        self._statements, self._scans = step.statements, passes.scans
        self.nodes: list[Node] = []
        self.tasks: list[Pass | int] = []
        self.memories: list[Memory] = []
        self.sites: dict[Site, int] = {}
        self.shown: dict[int, list[tuple[int, Array]]] = {index: [] for index in step.points.values()}
        self._made: dict[Any, int] = {}
        self._results: dict[int, list[int]] = {}  # by stored statement and lane
        self._loops: dict[int, Pass | None] = {}
        self._stores: dict[int, Memory] = {}
        self._carries: list[tuple[int, Array]] = []
        self._holders = {following: register for register, following in step.registers.items()}
        scans = defaultdict(list)
        for index in passes.needed:
            if index in self._scans:
                scans[self._scans[index]].append(index)
        for index in passes.needed:
            if index in self._scans:
                self._scan(scans.pop(self._scans[index], []))
            elif index in layouts:
                self._pass(index)
            else:
                self._scalar(index)
        self.commits = [pair for each in step.registers.items() for pair in self._commit(*each)]
        for register, put in step.writes.items():
            self._memory(register).controls = tuple(map(self._scalar, step.statements[put].args[1:]))
        self.outputs = {name: self._output(index) for name, index in step.outputs.items()}

    def _add(self, kind: Kind, index: int, args: Sequence[int], loop: Pass | None, data: Any = None) -> int:
        (loop.nodes if loop else self.tasks).append(len(self.nodes))
        self.nodes.append(Node(kind, index, tuple(args), loop, data))
        return len(self.nodes) - 1

    def _once(self, kind: Kind, index: int, args: Sequence[int], loop: Pass | None, data: Any = None) -> int:
        key = kind, index, tuple(args), loop, data
        if key not in self._made:
            self._made[key] = self._add(kind, index, args, loop, data)
        return self._made[key]

    # Passes

    def _pass(self, index: int) -> None:
        statement, layout = self._statements[index], self.layouts[index]
        loop = Pass(index, layout) if layout.turns > 1 else None
        grid = np.arange(layout.rows * layout.lanes).reshape(layout.rows, layout.lanes)
        lanes = np.where(grid < statement.size, grid, IDLE).T
        build = self._reduction if statement.op in REDUCTIONS else self._computed
        self._results[index], self._loops[index] = [build(index, lane, loop) for lane in lanes], loop
        self.tasks += [loop] if loop else []

    def _scan(self, stored: list[int]) -> None:
        if not stored:
            return
        loop, results = Pass(stored[0], self.layouts[stored[0]]), {}
        for index in stored:
            lanes = np.arange(self._statements[index].size).reshape(loop.layout.rows, -1).T
            results[index] = [self._value(index, lane, loop) for lane in lanes]
        while self._carries:
            carry, elements = self._carries.pop()
            node = self.nodes[carry]
            node.data = self._value(self._statements[node.statement].data, elements, loop)
        self._results |= results
        self._loops |= dict.fromkeys(stored, loop)
        self.tasks.append(loop)

    def _reduction(self, index: int, rows: Array, loop: Pass | None) -> int:
        op, (operand,), *_ = self._statements[index]
        columns = self._statements[operand].shape[-1]
        every, terms = (1, columns) if index in self._scans else self.layouts[index][2:]
        parts = []
        for term in range(terms):
            row, column = np.repeat(rows, every), np.tile(term + terms * np.arange(every), len(rows))
            is_padding = column >= columns
            if op is not Prim.SUM:  # a repeated term does no harm
                column, is_padding = np.minimum(column, columns - 1), np.zeros_like(is_padding)
            elements = np.where((row == IDLE) | is_padding, IDLE, row * columns + column)
            part = self._value(operand, elements, loop)
            if is_padding.any():
                part = self._gather(operand, [part, self._scalar(_ZERO)], is_padding.astype(int), loop)
            parts.append((part, 1))
        while len(parts) > 1:
            is_last = len(parts) == 2 and every == 1
            pairs = [
                (self._add(Kind.COMBINE, index, (a, b), loop, None if is_last else m + n), m + n)
                for (a, m), (b, n) in zip(parts[::2], parts[1::2], strict=False)
            ]
            parts = pairs + parts[2 * len(pairs) :]
        return self._add(Kind.ACCUMULATE, index, parts[0][:1], loop) if every > 1 else parts[0][0]

    # Values

    def _scalar(self, index: int, element: int = 0) -> int:
        return self._value(index, _one(element), None)

    def _value(self, index: int, elements: Array, loop: Pass | None) -> int:
        """The node that has these elements of a statement in the turns of a pass."""
        if index in self._results:
            return self._stored(index, elements, loop)
        if index in self._scans:  # a member has a node for each column, which works in every turn
            rows, size = self._statements[index].shape[0], self._statements[index].size
            columns = np.where(elements == IDLE, IDLE, elements % (size // rows))
            whole = np.arange(size).reshape(rows, -1).T
            return self._among(index, columns, loop, lambda n: self._computed(index, whole[n], loop))
        return self._computed(index, elements, loop)

    def _computed(self, index: int, elements: Array, loop: Pass | None) -> int:
        used = elements[elements != IDLE]
        if loop and used.min() == used.max():
            elements, loop = used[:1], None
        key = index, loop, elements.tobytes()
        if key not in self._made:
            self._made[key] = self._build(index, elements, loop)
            if index in self.shown:
                self.shown[index].append((self._made[key], elements))
        return self._made[key]

    def _build(self, index: int, elements: Array, loop: Pass | None) -> int:
        statement = self._statements[index]
        if statement.op in REDUCTIONS:
            return self._reduction(index, elements, loop)
        if statement.op in ELEMENTWISE and statement.op is not Prim.LOOKUP:
            return self._operation(index, self._operands(index, elements, loop), loop)
        builders = {
            Prim.CONST: self._constant,
            Prim.PARAM: self._constant,
            Prim.INPUT: self._flip_flops,
            Prim.REGISTER: self._register,
            Prim.LINE: self._line,
            Prim.VIEW: lambda *where: self._operands(*where)[0],
            Prim.CONCAT: self._concatenation,
            Prim.LOOKUP: self._lookup,
            Prim.PUT: self._put,
            Prim.CARRY: self._carry,
        }
        return builders[statement.op](index, elements, loop)

    def _operands(self, index: int, elements: Array, loop: Pass | None) -> list[int]:
        operands = operand_elements(self.step, self._statements[index], elements)
        return [self._value(arg, wanted, loop) for arg, wanted in operands]

    def _operation(self, index: int, args: list[int], loop: Pass | None) -> int:
        node, op = self._add(Kind.OPERATE, index, args, loop), self._statements[index].op
        if op is Prim.MUL or op in CASTS:
            constants = tuple(self.constant_of(arg) if op is Prim.MUL else None for arg in args)
            self.nodes[node].site = self.sites.setdefault(Site(index, constants), len(self.sites))
        return node

    def constant_of(self, number: int) -> tuple[int, int] | None:
        """The statement and the element of a node that is a constant or a parameter."""
        node = self.nodes[number]
        is_fixed = self._statements[node.statement].op in (Prim.CONST, Prim.PARAM)
        return (node.statement, node.data) if node.kind is Kind.SOURCE and is_fixed else None

    def _gather(
        self, index: int, args: list[int], choices: Array, loop: Pass | None, places: Sequence[int] = ()
    ) -> int:
        return self._add(Kind.GATHER, index, args, loop, (choices, tuple(places)))

    def _among(self, index: int, keys: Array, loop: Pass | None, node_of: Callable[[int], int]) -> int:
        """In each turn, the node of that turn's key."""
        distinct = np.unique(keys[keys != IDLE])
        args = [node_of(key) for key in distinct.tolist()]
        if len(args) == 1:
            return args[0]
        return self._gather(index, args, np.where(keys == IDLE, IDLE, np.searchsorted(distinct, keys)), loop)

    def _concatenation(self, index: int, elements: Array, loop: Pass | None) -> int:
        args: list[int] = []
        places, choices = [], np.full(len(elements), IDLE)
        for place, (arg, wanted) in enumerate(operand_elements(self.step, self._statements[index], elements)):
            if (is_used := wanted != IDLE).any():
                choices[is_used] = len(args)
                args.append(self._value(arg, wanted, loop))
                places.append(place)
        return self._gather(index, args, choices, loop, places)

    def _put(self, index: int, elements: Array, loop: Pass | None) -> int:
        statement = self._statements[index]
        rows = np.where(elements == IDLE, IDLE, elements // (statement.size // statement.shape[0]))
        args = [*self._operands(index, elements, loop), self._add(Kind.COUNT, index, (), loop, rows)]
        return self._operation(index, args, loop)

    def _carry(self, index: int, elements: Array, loop: Pass | None) -> int:
        node = self._add(Kind.CARRY, index, self._operands(index, elements, loop), loop)
        self._carries.append((node, elements))
        return node

    # Memories

    def _flip_flops(self, index: int, elements: Array, loop: Pass | None) -> int:
        return self._among(index, elements, loop, lambda n: self._once(Kind.SOURCE, index, (), None, n))

    def _constant(self, index: int, elements: Array, loop: Pass | None) -> int:
        statement, is_used = self._statements[index], elements != IDLE
        if statement.op is Prim.CONST and loop:  # its equal elements are one
            values, first = statement.data[0].ravel().tolist(), dict[int, int]()
            same = [first.setdefault(values[n], n) for n in elements[is_used].tolist()]
            if len(first) <= 2:
                elements = elements.copy()
                elements[is_used] = same
        distinct = np.unique(elements[is_used])
        if len(distinct) <= 2:
            return self._flip_flops(index, elements, loop)
        rows = np.where(is_used, np.searchsorted(distinct, elements), IDLE)
        return self._add(Kind.READ, index, (), loop, (Bank(self._table(index, distinct), 0), rows))

    def _table(self, index: int, elements: Array) -> Memory:
        self.memories.append(Memory(Use.TABLE, index, 1, len(elements), elements))
        return self.memories[-1]

    def _layout(self, index: int) -> Layout | None:
        """That of a register or a stored statement, unless it is in flip-flops."""
        layout = self.layouts.get(self.step.registers.get(index, index))
        return layout if layout and layout.rows > 1 else None

    def _is_in_ram(self, index: int) -> bool:
        return (
            bool(self._layout(index)) or index in self.step.writes or self._statements[index].op is Prim.LINE
        )

    def _memory(self, index: int) -> Memory:
        """The RAM of a delay line, a stored statement, or a register together with its next value."""
        index = self._holders.get(index, index)
        if index in self._stores:
            return self._stores[index]
        statement = self._statements[index]
        if statement.op is Prim.LINE:
            value, shift, clear = map(self._scalar, statement.args)
            memory = Memory(Use.RING, index, 1, statement.size, controls=(shift, clear))
            memory.writes = [self._add(Kind.WRITE, index, (value,), None, Bank(memory, 0))]
        elif index in self.step.writes:
            memory = Memory(Use.FILE, index, 1, statement.size)
        else:
            layout = self._layout(index)
            assert layout is not None
            use = Use.STATE if statement.op is Prim.REGISTER else Use.SCRATCH
            memory = Memory(use, index, layout.lanes, layout.rows)
        self.memories.append(memory)
        return self._stores.setdefault(index, memory)

    def _written(self, index: int) -> Memory:
        """The RAM of a stored statement, with its writes."""
        memory = self._memory(index)
        if not memory.writes:
            for lane, result in enumerate(self._results[index]):
                bank = Bank(memory, lane, memory.use is Use.STATE)
                memory.writes.append(self._add(Kind.WRITE, index, (result,), self._loops[index], bank))
        return memory

    def _bank(self, index: int, number: int, has_newest: bool) -> tuple[Bank, list[int]]:
        """One bank of a statement's RAM, and what a read of it must wait for."""
        statement, waits = self._statements[index], []
        memory = self._written(index) if index in self._results else self._memory(index)
        if index in self._results or (memory.use is Use.RING and has_newest):
            waits.append(self._once(Kind.WRITTEN, index, (memory.writes[number],), None))
        if memory.use is Use.RING and fixed_flag(self._statements[statement.args[2]]) is not False:
            waits.append(memory.controls[1])
        return Bank(memory, number, memory.use is Use.STATE and index in self._results), waits

    def _read(self, index: int, elements: Array, loop: Pass | None) -> int:
        banks = self._memory(index).banks
        numbers = np.where(elements == IDLE, IDLE, elements % banks)

        def port(number: int) -> int:
            rows = np.where(numbers == number, elements // banks, IDLE)
            key = Kind.READ, index, number, loop, rows.tobytes()
            if key not in self._made:
                bank, waits = self._bank(index, number, bool((rows == 0).any()))
                self._made[key] = self._add(Kind.READ, index, waits, loop, (bank, rows))
            return self._made[key]

        return self._among(index, numbers, loop, port)

    def _register(self, index: int, elements: Array, loop: Pass | None) -> int:
        return (self._read if self._is_in_ram(index) else self._flip_flops)(index, elements, loop)

    def _line(self, index: int, elements: Array, loop: Pass | None) -> int:
        if not loop and elements[0] == 0:
            return self._scalar(self._statements[index].args[0])
        return self._read(index, elements, loop)

    def _stored(self, index: int, elements: Array, loop: Pass | None) -> int:
        if self._layout(index) and len(np.unique(elements[elements != IDLE])) > 2:
            return self._read(index, elements, loop)
        return self._among(index, elements, loop, lambda element: self._tap(index, element))

    def _tap(self, index: int, element: int) -> int:
        row, lane = divmod(element, self.layouts[index].lanes)
        result = self._results[index][lane]
        return self._once(Kind.TAP, index, (result,), None, row) if self.nodes[result].loop else result

    def _lookup(self, index: int, elements: Array, loop: Pass | None) -> int:
        table = self._statements[index].args[0]
        size, place = self._statements[table].size, self._operands(index, elements, loop)

        def address(divisor: int, modulus: int) -> int:
            return self._once(Kind.ADDRESS, index, place, loop, (divisor, modulus))

        if size > 2 and table not in self._results and (constant := constant_elements(self.step, table)):
            return self._add(Kind.FETCH, index, (address(1, size),), loop, Bank(self._table(*constant), 0))
        if self._is_in_ram(table):
            memory, choices = self._memory(table), []
            for number in range(memory.banks):
                bank, waits = self._bank(table, number, True)
                row = address(memory.banks, memory.rows)
                choices.append(self._add(Kind.FETCH, index, (row, *waits), loop, bank))
        else:
            choices = [self._scalar(table, element) for element in range(size)]
        if len(choices) == 1:
            return choices[0]
        return self._add(Kind.PICK, index, (address(1, len(choices)), *choices), loop)

    # The end of the step

    def _commit(self, register: int, following: int) -> list[tuple[int, int]]:
        if self._layout(register):
            self._written(following)
            return []
        elements = range(self._statements[register].size)
        return [(self._scalar(register, n), self._scalar(following, n)) for n in elements]

    def _output(self, index: int) -> list[int]:
        if self._layout(index):
            loop = self._loops[index]
            return [self._once(Kind.COLLECT, index, (result,), loop) for result in self._results[index]]
        return [self._scalar(index, element) for element in range(self._statements[index].size)]

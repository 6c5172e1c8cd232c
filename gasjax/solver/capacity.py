"""Size classes. Compiled arrays have room to spare, so that most networks share one program."""

from typing import Literal, NamedTuple

from gasjax.solver.runtime.workers import devices

# A lone run takes milliseconds, so it is padded generously. A study of many runs is not. Ample
# padding also has room for the cells that a run will come to need. The last two are for a program
# that serves one network; if it is snug, it serves some meshes too.
Padding = Literal["ample", "generous", "modest", "snug", "none"]

_CPU_LANES = 8  # doubles in a vector register
# Each lane adds a node, so an accelerator gets no more of them than leave about so many rows.
_ACCELERATOR_LANES, _ACCELERATOR_ROWS = (32, 256), 8
_SNUG = 32  # sizes of meshes up to each power of two
_TINY = 32, 48, 8, 128  # nodes, chains, stations and cells: a class of its own in studies
_TINIEST = 16, 24, 8, 48  # and one more in wide batches, where thousands of samples pay for padding
_FEWEST_NODES, _FEWEST_CELLS = 64, {"ample": 2048, "generous": 512, "modest": 256}
_FINE_FROM = 2048  # from here on, padding costs about as much as compiling
_FINE_IN_STUDIES = 256  # the same for nodes, chains and stations, if there are a hundred runs
_FEWEST_OTHERS = 8


class Capacity(NamedTuple):
    """The lengths of the compiled arrays. `layout.py` says what they hold."""

    nodes: int
    chains: int
    stations: int
    cells: int
    lanes: int
    is_shared: bool = True  # among networks, so the kinds of the stations are data

    @property
    def is_parallel(self) -> bool:
        """Whether it has more lanes than any CPU, and so is an accelerator's."""
        return self.lanes >= _ACCELERATOR_LANES[0]

    @property
    def edges(self) -> int:
        return self.stations + self.cells

    @property
    def points(self) -> int:
        return self.nodes + self.edges


def when_tracked(padding: Padding, nodes: int, needs_many_cells: bool) -> Padding:
    """Blends and heat take several times as long to compile, and refine through more classes. So
    they use fewer, which all verbs share."""
    if padding == "generous" and needs_many_cells:
        return "ample"
    return "generous" if padding == "modest" and nodes < _FINE_IN_STUDIES else padding


def capacity_for(
    nodes: int,
    pipes: int,
    stations: int,
    cells: int,
    padding: Padding,
    lanes: int | None = None,
    taps: int = 0,
) -> Capacity:
    """The size class of a network on a mesh. The `taps` are among its stations."""
    lanes = lanes or lanes_for(cells)
    # Each lane but the last may cut a pipe, which takes a node and a chain. One node stays idle.
    sizes = nodes + lanes, pipes + stations + lanes, stations, cells
    if padding == "modest" and all(map(int.__le__, sizes, _TINY)):
        sizes = _TINIEST if lanes == 1 and all(map(int.__le__, sizes, _TINIEST)) else _TINY
    elif padding == "snug":
        step = max(_round_up(cells, max(cells, 1) * 2) // _SNUG, 1)
        sizes = *sizes[:3], -(-cells // step) * step
    elif padding != "none":
        sizes = _size_class(*sizes, padding, taps)
    stations, cells = (max(-(-size // lanes), 1) * lanes for size in sizes[2:])
    return Capacity(sizes[0], sizes[1], stations, cells, lanes, padding not in ("snug", "none"))


def lanes_for(cells: int, wide: bool = False) -> int:
    """On the present device. The samples of a `wide` batch fill a CPU's vectors by themselves."""
    if devices()[0].platform == "cpu":
        return 1 if wide else _CPU_LANES
    fewest, most = _ACCELERATOR_LANES
    return min(max(_round_up(cells // _ACCELERATOR_ROWS), fewest), most)


def is_tiny(capacity: Capacity) -> bool:
    return all(map(int.__le__, capacity, _TINY))


def room_for(count: int) -> int:
    """For random inputs, free series or points: few sizes, since each is a compilation more."""
    return _round_up(max(count, _FEWEST_OTHERS), _FINE_IN_STUDIES)


def _size_class(
    nodes: int, chains: int, stations: int, cells: int, padding: Padding, taps: int
) -> tuple[int, int, int, int]:
    # Nodes, chains and stations grow together, since each class more is a compilation more.
    scale = _round_up(max(nodes, -(-2 * chains // 3), 2 * (stations - taps), _FEWEST_NODES))
    cells = _round_up(max(cells, _FEWEST_CELLS[padding]))
    if padding == "generous" and _FEWEST_CELLS[padding] < cells < _FINE_FROM:
        cells = _FINE_FROM
    if scale > (fine := _FINE_IN_STUDIES if padding == "modest" else _FINE_FROM):
        return _round_up(nodes, fine), _round_up(chains, fine), _round_up(stations, fine), cells
    return scale, 3 * scale // 2, max(scale // 2, _round_up(stations)), cells


def _round_up(count: int, fine: int = _FINE_FROM) -> int:
    """To a power of two, or from `fine` on to one of four sizes per doubling."""
    whole = 1 << (max(count, 1) - 1).bit_length()
    return whole if whole <= fine else -(-count // (whole // 8)) * (whole // 8)

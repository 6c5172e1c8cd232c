"""Size classes. Compiled arrays have room to spare, so that most networks share one program."""

from typing import Literal, NamedTuple

from gasjax.solver.runtime.batch import devices

# A lone run takes milliseconds, so it is padded generously. A study of many runs is not. Ample
# padding also has room for the cells that a run will come to need.
Padding = Literal["ample", "generous", "modest", "none"]

_CPU_LANES = 8  # doubles in a vector register
_ACCELERATOR_LANES = 256
_TINY = 32, 48, 8, 128  # nodes, chains, stations and cells: a class of its own in studies
_FEWEST_NODES, _FEWEST_CELLS = 64, {"ample": 2048, "generous": 512, "modest": 256}
_FINE_FROM = 2048  # from here on, padding costs about as much as compiling
_FINE_IN_STUDIES = 256  # the same for nodes, chains and stations, if there are a hundred runs
_FEW_PIPES = 8  # in so many, fronts mostly get by with the least generous class


class Capacity(NamedTuple):
    """The lengths of the compiled arrays. `layout.py` says what they hold."""

    nodes: int
    chains: int
    stations: int
    cells: int
    lanes: int

    @property
    def edges(self) -> int:
        return self.stations + self.cells

    @property
    def points(self) -> int:
        return self.nodes + self.edges


def when_tracked(padding: Padding, nodes: int, pipes: int, has_fronts: bool) -> Padding:
    """Blends and heat take several times as long to compile, and refine through more classes. So
    they use fewer, which all verbs share."""
    if padding == "generous" and has_fronts and pipes > _FEW_PIPES:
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
    lanes = lanes or (_CPU_LANES if devices()[0].platform == "cpu" else _ACCELERATOR_LANES)
    # Each lane but the last may cut a pipe, which takes a node and a chain. One node stays idle.
    sizes = nodes + lanes, pipes + stations + lanes, stations, cells
    if padding == "modest" and all(map(int.__le__, sizes, _TINY)):
        sizes = _TINY
    elif padding != "none":
        sizes = _size_class(*sizes, padding, taps)
    stations, cells = (max(-(-size // lanes), 1) * lanes for size in sizes[2:])
    return Capacity(sizes[0], sizes[1], stations, cells, lanes)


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

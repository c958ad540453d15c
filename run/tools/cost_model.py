"""A model of weak scaling, from the counts and the kernel rates of a study and a stated network.

It measures no network. docs/scaling-results.md gives its assumptions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import linear_regression

from program import Summary, markdown
from study import Run

STAGES = ["partition", "coarse start", "fine solve"]
COUNTS = ["reductions", "subgroup_reductions", "reduction_bytes", "exchanges", "messages", "bytes"]

# With fewer ranks, each has too few neighbours to stand for a rank in a large job.
FEWEST_RANKS = 8
PROJECTED = [64, 256, 1024, 4096]

# These follow partition/src/clusters.rs and src/mesh/grid/structured.rs.
METIS_VERTICES, GATHERED_CELLS = 1024, 128

# The partition is charged for one round up to this many ranks, and for two beyond. The program does no more work
# beyond 64 ranks, so this is a margin for what a few ranks cannot show.
RANKS_IN_ONE_ROUND = 128


@dataclass(frozen=True)
class Network:
    seconds_a_message: float
    bytes_a_second: float
    # The rate at which a rank sorts what it has gathered from all the others.
    sorted_bytes_a_second: float = 2e8


def measured(summary: Summary, stage: str, name: str, over_ranks: str = "max") -> float:
    def of(phase: str) -> float:
        value = summary["profile"]["phases"].get(phase, {}).get(name, 0)
        return float(value[over_ranks] if isinstance(value, dict) else value)

    if stage == "fine solve":
        return of("solve") - of("coarse_start")
    return of(stage.replace(" ", "_"))


def counted(summary: Summary, stage: str, count: str) -> float:
    """Rank 0 is on every level, so it has the most exchanges in each phase. No rank always sends the most."""
    return measured(summary, stage, count, "max" if count == "exchanges" else "mean")


def working(summary: Summary, stage: str) -> float:
    """The mean rank's seconds, less its waiting."""
    return measured(summary, stage, "seconds", "mean") - measured(summary, stage, "waiting_seconds", "mean")


def sweeps(summary: Summary) -> float:
    """The work of a solve on each cell: a sweep for each linear iteration, and one for each residual."""
    return float(summary["linear_iterations"] + summary["iterations"] + 1)


def growth(stage: str, count: str) -> Callable[[float], float]:
    """What a count rises in step with."""
    if count == "reduction_bytes":
        return float
    # A slice of the input is a strip, which crosses √P compact parts. All else follows the number of levels.
    return math.sqrt if (stage, count) == ("partition", "messages") else math.log2


def coarse_cells(cells: float, ranks: int) -> float:
    """The cells of all coarse meshes of a surface that the busiest rank has."""
    sizes = [cells * ranks / 4**level for level in range(1, 32)]
    return sum(min(size, max(size / ranks, GATHERED_CELLS)) for size in sizes if size > GATHERED_CELLS) or 1.0


class Counts:
    """Straight lines, which never fall, through the counts of several runs."""

    def __init__(self, summaries: list[Summary]):
        self.summaries = summaries

    def line(self, of: Callable[[Summary], float], rise: Callable[[float], float], ranks: int) -> float:
        xs, ys = [rise(summary["ranks"]) for summary in self.summaries], [of(summary) for summary in self.summaries]
        slope = max(0.0, linear_regression(xs, ys).slope)
        return (sum(ys) + slope * sum(rise(ranks) - x for x in xs)) / len(xs)

    def at(self, stage: str, count: str, ranks: int, fine_sweeps: float) -> float:
        """The fine solve's counts are fitted for one sweep."""
        is_fine = stage == "fine solve"

        def of(summary: Summary) -> float:
            return counted(summary, stage, count) / (sweeps(summary) if is_fine else 1)

        return max(0.0, self.line(of, growth(stage, count), ranks)) * (fine_sweeps if is_fine else 1)

    def sweeps(self, ranks: int) -> float:
        return self.line(sweeps, math.log2, ranks)


def costs(counts: Counts, timed: Summary, network: Network, ranks: int) -> dict[str, float]:
    """The seconds in each term. Kernel rates are those of the `timed` run."""
    cells, largest, fine_sweeps = timed["cells"] / timed["ranks"], counts.summaries[-1], counts.sweeps(ranks)
    work = {stage: working(timed, stage) for stage in STAGES}
    rounds = math.ceil(math.log(ranks) / math.log(RANKS_IN_ONE_ROUND))
    more_vertices = min(cells * ranks, METIS_VERTICES) / min(largest["cells"], METIS_VERTICES)
    more_coarse = coarse_cells(cells, ranks) / coarse_cells(cells, timed["ranks"])
    terms = {
        "work in the partition": rounds * (work["partition"] - measured(timed, "metis", "seconds", "mean")),
        "METIS": rounds * more_vertices * measured(largest, "metis", "seconds"),
        "work in the coarse start": more_coarse * work["coarse start"],
        "work in the fine solve": fine_sweeps / sweeps(timed) * work["fine solve"],
    }
    for stage in STAGES:
        reductions, of_subgroups, gathered, exchanges, messages, sent = (
            counts.at(stage, count, ranks, fine_sweeps) for count in COUNTS
        )
        # One among a few ranks is priced as if all took part.
        terms[f"reductions in the {stage}"] = (reductions + of_subgroups) * math.log2(ranks) * network.seconds_a_message
        terms[f"message latency in the {stage}"] = (exchanges + messages) * network.seconds_a_message
        terms[f"bandwidth in the {stage}"] = (sent + gathered) / network.bytes_a_second
        if stage != "fine solve":
            terms[f"sorting gathered data in the {stage}"] = gathered / network.sorted_bytes_a_second
    return terms


def check(smaller: list[Summary], largest: Summary) -> str:
    """Predicts the largest run's counts from the others'."""
    counts, ranks = Counts(smaller), largest["ranks"]

    def cell(stage: str, count: str) -> str:
        return f"{counts.at(stage, count, ranks, sweeps(largest)):,.0f} / {counted(largest, stage, count):,.0f}"

    lines = ([f"`{count}`", *(cell(stage, count) for stage in STAGES)] for count in COUNTS)
    sizes = ", ".join(str(summary["ranks"]) for summary in smaller)
    title = (
        f"Counts on {ranks} ranks, as the model / as measured. It was fitted to {sizes} ranks, and is "
        f"given the fine solve's {sweeps(largest):.0f} sweeps, where it expected {counts.sweeps(ranks):.0f}."
    )
    return f"{title}\n\n{markdown(['Count', *(stage.capitalize() for stage in STAGES)], lines)}"


def report(found: list[tuple[Run, Summary]], network: Network, fit_up_to: int | None = None) -> str:
    found = sorted((pair for pair in found if pair[0].threads == found[0][0].threads), key=lambda pair: pair[0].ranks)
    fitted = [summary for run, summary in found if FEWEST_RANKS <= run.ranks <= (fit_up_to or run.ranks)]
    timed = [summary for run, summary in found if not run.is_oversubscribed]
    if len(fitted) < 3 or not timed:
        raise SystemExit(
            f"error: the model needs three runs on {FEWEST_RANKS} ranks or more, and one with a core for each thread; "
            "try --ranks 2 8 16 32 64"
        )
    counts, base = Counts(fitted), timed[-1]
    ideal = {f"work in the {stage}": working(base, stage) for stage in STAGES}
    lines, losses = [], {}
    for ranks in PROJECTED:
        terms = costs(counts, base, network, ranks)
        losses = {term: seconds - ideal.get(term, 0.0) for term, seconds in terms.items()}
        total, worst = sum(terms.values()), max(losses, key=losses.__getitem__)
        talk = sum(seconds for term, seconds in terms.items() if not term.startswith(("work", "METIS", "sorting")))
        efficiency = f"{sum(ideal.values()) / total:.0%}"
        lines.append(
            [
                f"{ranks:,}",
                f"{total:.3f}",
                efficiency,
                f"{talk / total:.0%}",
                f"more {worst}" if worst in ideal else worst,
            ]
        )
    header = ["Ranks", "Seconds (model)", "Efficiency (model)", "In the network (model)", "Largest loss (model)"]
    first, *others = (
        f"{term} ({1e3 * losses[term]:.0f} ms more)" for term in sorted(losses, key=lambda term: -losses[term])[:3]
    )
    inputs = (
        f"A model, not a measurement: {base['cells'] // base['ranks']:,} cells a rank, kernel rates from the run on "
        f"{base['ranks']} ranks, a latency of {1e6 * network.seconds_a_message:g} µs, and "
        f"{network.bytes_a_second / 1e9:g} GB/s for each rank."
    )
    verdict = f"The model's first bottleneck at {PROJECTED[-1]:,} ranks is {first}. Then come {' and '.join(others)}."
    largest = found[-1][1]
    test = check([summary for summary in fitted if summary is not largest], largest)
    return "\n\n".join([inputs, markdown(header, lines), verdict, test])

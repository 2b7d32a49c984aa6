"""Solve the corpus and the solver's targets beside the last release, and rewrite both tables in the
manual. With names of cases as arguments, it prints only those and writes nothing."""

import io
import json
import math
import os
import select
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import corpus
import jobs
import maps
import numpy as np
import tables
from scipy.spatial import KDTree

import oedsur as od

ROOT = Path(__file__).resolve().parents[1]
RELEASE, COMMIT = "0.2.0", "2ea1914"
#: A job on the large field is stopped once it has taken this multiple of its target.
PATIENCE = 3


def case(name):
    """The least time of up to three runs that together take about a second, and the result."""
    seconds, found = jobs.timed(corpus.CASES[name].solve)
    for _ in range(min(int(0.6 / seconds), 2)):
        seconds = min(seconds, jobs.timed(corpus.CASES[name].solve)[0])
    figures = {key: getattr(found, key) for key in ("value", "bound", "baseline", "bound_kind")}
    return figures | {"seconds": seconds}


def large_field(lengths):
    fields = [maps.problem(150, length, 0) for length in lengths]
    return od.Scenarios(fields) if fields[1:] else fields[0]


def on_large_field(lengths, criterion):
    seconds, found = jobs.timed(lambda: od.design(large_field(lengths), 50, criterion))
    return {"seconds": seconds, "value": found.value}


def meuse():
    return jobs.meuse()


class Worker:
    """A process that does this script's jobs with the package in a folder."""

    def __init__(self, folder):
        self._folder, self._process = folder, None

    def __call__(self, *job, timeout=None):
        """The job's figures, or None if it took longer than `timeout` seconds."""
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, Path(__file__).resolve(), "--serve"],
                cwd=self._folder,
                env=os.environ | {"PYTHONPATH": str(self._folder)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            # The imports are not timed.
            self("case", "trend")
        print(json.dumps(job), file=self._process.stdin, flush=True)
        if select.select([self._process.stdout], [], [], timeout)[0]:
            return json.loads(self._process.stdout.readline())
        return self.stop()

    def stop(self):
        if self._process is not None:
            self._process.kill()
            self._process.communicate()
        self._process = None


def compared(name, old, new):
    """A case's times, and in percent of the gain what its design loses and its bound is looser. A
    bound that was only estimated is not held against one that is proven."""
    before, now = old("case", name), new("case", name)
    gain = before["baseline"] - before["value"]
    gain = gain if math.isfinite(gain) else abs(before["value"])
    loss = 100 * (now["value"] - before["value"]) / gain
    alike = before["bound_kind"] == now["bound_kind"]
    looser = 100 * (before["bound"] - now["bound"]) / gain if alike else math.nan
    row = before["seconds"], now["seconds"], loss, looser
    print("{:28} {:6.2f} s {:6.2f} s   loses {:6.2f}%   looser {:6.2f}%".format(name, *row))
    return row


def summary(rows):
    """The median speed-up, the mean and the worst loss, and the mean loosening."""
    before, now, loss, looser = np.transpose(rows)
    return np.median(before / now), loss.mean(), loss.max(), np.nanmean(looser)


def corpus_table(results):
    groups = corpus.GROUPED | {"all": corpus.CASES}
    for group, names in groups.items():
        rows = [results[name] for name in names]
        totals = (f"{seconds:.1f}" for seconds in np.sum(rows, axis=0)[:2])
        faster, *shares = summary(rows)
        yield group, len(rows), *totals, f"{faster:.1f}", *(f"{x + 0:.2f}%" for x in shares)


def targets(results, old, new):
    """The work, the figures of the release and of today, the target, and whether it is met."""
    faster, loss, worst, looser = summary(list(results.values()))
    yield "the corpus: the median speed-up", "", f"{faster:.1f} times", "at least 2", faster >= 2
    met = loss <= 0.05 and worst <= 0.5
    yield "its mean and worst loss", "", f"{loss:.2f}%, {worst:.2f}%", "0.05%, 0.5%", met
    yield "its bounds, looser on average by", "", f"{looser:.2f}%", "0.2%", looser <= 0.2
    for name, times in (("50 × 5, A", 4), ("500 × 20, A", 3), ("500 × 20, D", 3)):
        before, now, *_ = results[name]
        yield (
            name,
            f"{before:.2f} s",
            f"{now:.3f} s",
            f"{times} times as fast",
            before >= times * now,
        )

    unit = jobs.product(3103)["seconds"]
    runs = [(old("meuse"), new("meuse")) for _ in range(2)]
    before, now = (min(each, key=lambda run: run["whole"]) for each in zip(*runs, strict=True))
    texts = (f"{x['whole'] / unit:.1f} products, gap {x['gap']:.2%}" for x in (before, now))
    met = now["whole"] <= 11 * unit and now["gap"] <= 0.045
    yield "Meuse, 100 added", *texts, "11 products, gap 4.5%", met

    alone = [min(x("on_large_field", [0.1], "A")["seconds"] for _ in range(2)) for x in (old, new)]
    one = large_field([0.1])
    centres = np.unique(KDTree(one.sensor_points).query(maps.k_means(one, 50))[1])
    for name, lengths, criterion, times in (
        ("two scenarios", [0.1, 0.3], "A", 3),
        ("G", [0.1], "G", 8),
    ):
        rival, texts = od.score(large_field(lengths), centres, criterion).value, []
        for worker, plain in zip((old, new), alone, strict=True):
            found = worker("on_large_field", lengths, criterion, timeout=PATIENCE * times * plain)
            ratio = math.inf if found is None else found["seconds"] / plain
            stopped = f"over {PATIENCE * times} times as long"
            measured = found and f"{ratio:.1f} times as long, value {found['value']:.4g}"
            texts.append(measured or stopped)
        target = f"at most {times} times as long; value below k-means' {rival:.4g}"
        yield f"{name} on 22,500 cells", *texts, target, ratio <= times and found["value"] < rival


def main(names):
    archive = subprocess.check_output(["git", "archive", COMMIT, "oedsur"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        old, new = Worker(folder), Worker(ROOT)
        try:
            results = {name: compared(name, old, new) for name in names or corpus.CASES}
            if names:
                return
            met = [(*row, "yes" if ok else "**no**") for *row, ok in targets(results, old, new)]
        finally:
            old.stop()
            new.stop()
    columns = [f"{RELEASE}, s", "current, s", "median speed-up", "mean loss", "worst loss"]
    columns += ["bound looser by"]
    for mark, header, rows in (
        ("corpus", ["kind", "cases", *columns], list(corpus_table(results))),
        ("solver", ["work", RELEASE, "current", "goal", "met"], met),
    ):
        print(table := tables.markdown(header, rows))
        tables.publish(mark, table)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        for line in sys.stdin:
            name, *arguments = json.loads(line)
            print(json.dumps(globals()[name](*arguments)), flush=True)
    else:
        main(sys.argv[1:])

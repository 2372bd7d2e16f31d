"""Read and count the thunks, XLA's units of work, in a dump of JAX 0.10.2's GPU compiler."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

KERNELS = {"kKernel", "kCustomKernel", "kCustomCall", "kGemm", "kCublasLtMatmul", "kTriangularSolve"}
COPIES = {"kCopy", "kMemzero", "kMemset32BitValue"}


@dataclass
class Thunk:
    kind: str
    indent: int
    turns: int | None = None  # of a loop, where the compiler knows them
    parts: list[list["Thunk"]] = field(default_factory=list)  # a condition and a body, or branches


def read(dump: Path, hlo: str) -> list[Thunk]:
    turns = {name: int(n) for name, n in re.findall(r'%(\S+) = .* while\(.*"known_trip_count":\{"n":"(\d+)"', hlo)}
    (metadata,) = dump.glob("*.thunk_metadata.txt")
    names = {int(n): name for name, n in re.findall(r'annotation: "(.*)"\s+thunk_id: (\d+)', metadata.read_text())}
    sequence = max(dump.glob("*.thunk_sequence*.txt"))  # "_after_thunk_passes" is there only if XLA made a graph
    stack = [Thunk("kSequential", -1)]
    for line in filter(str.strip, sequence.read_text().splitlines()):
        indent = len(line) - len(line.lstrip())
        while line != "condition:" and stack[-1].indent >= indent:  # XLA does not indent that label
            stack.pop()
        found = re.match(r"\s*(\d+): (k\w+)", line)
        if not found or not stack[-1].parts:
            stack[-1].parts.append([])
        if found:
            stack[-1].parts[-1].append(Thunk(found[2], indent, turns.get(names.get(int(found[1]), ""))))
            stack.append(stack[-1].parts[-1][-1])
    return stack[0].parts[0]


def count(thunks: list[Thunk], in_graph: bool = False) -> Counter[str]:
    """Kernels, the host's dispatches, and its waits. A loop of unknown length counts one turn, a branch its dearest."""
    total: Counter[str] = Counter()
    for thunk in thunks:
        if thunk.kind == "kWhile":
            total.update({name: (thunk.turns or 1) * n for name, n in count(thunk.parts[1], in_graph).items()})
            total["waits"] += thunk.turns is None
        elif thunk.kind == "kConditional":
            total += max((count(branch, in_graph) for branch in thunk.parts), key=lambda counts: counts["kernels"])
            total["waits"] += not in_graph
        elif thunk.kind == "kCommandBuffer":
            total += count(thunk.parts[0], in_graph=True) + Counter(dispatches=1)
        elif thunk.kind in ("kSequential", "kDynamicSliceFusion"):
            total += count(thunk.parts[0], in_graph)
        elif thunk.kind in KERNELS | COPIES:
            total.update(kernels=int(thunk.kind in KERNELS), dispatches=int(not in_graph))
        else:
            raise ValueError(f"Unknown thunk {thunk.kind}")
    return total

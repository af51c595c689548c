"""Short names for areas that still tell them apart."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from saereg.report.tables.cells import plain_name


def short_names(labels: Iterable[object], limit: int) -> list[str]:
    """Return the labels in `limit` characters, with ``$`` escaped against mathtext.

    What the long ones share is cut first. Labels that would still look alike stay whole.
    """
    names = [plain_name(label) for label in labels]
    distinct = list(dict.fromkeys(names))
    short = {name: name for name in distinct}
    short |= _shortened([name for name in distinct if len(name) > limit], limit)
    uses = Counter(short.values())
    return [(short[name] if uses[short[name]] == 1 else name).replace("$", r"\$") for name in names]


def cut_middle(text: str, limit: int) -> str:
    """Return `text` in at most `limit` characters."""
    if len(text) <= limit:
        return text
    # Codes and periods differ at the end, so the cut is in the middle.
    tail = limit // 3
    return f"{text[: limit - tail - 1]}…{text[-tail:]}"


def _shortened(names: list[str], limit: int) -> dict[str, str]:
    """Map distinct names to short ones. Those that come out alike are shortened among themselves."""
    if len(names) < 2:
        return {name: cut_middle(name, limit) for name in names}
    alike = _grouped(names, [cut_middle(text, limit) for text in _trimmed(names, limit)])
    if len(alike) == 1:
        # They differ deep inside, so show them from the first character that does.
        first, last = min(names), max(names)
        start = next((at for at, char in enumerate(first) if char != last[at]), len(first))
        alike = _grouped(names, [cut_middle(f"…{name[start:]}", limit) for name in names])
    short: dict[str, str] = {}
    for text, group in alike.items():
        short |= {group[0]: text} if len(group) == 1 else _shortened(group, limit)
    return short


def _grouped(names: list[str], texts: list[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name, text in zip(names, texts, strict=True):
        groups[text].append(name)
    return groups


def _trimmed(names: list[str], limit: int) -> list[str]:
    """Drop words that all names have until they fit: at the end, at the start, then between."""
    words = [name.split() for name in names]
    shared = set(words[0]).intersection(*words[1:])
    if not shared:
        return names
    marked = [" ".join("\0" if word in shared else word for word in row) for row in words]
    texts = []
    for name, row in zip(names, words, strict=True):
        last = max((at for at, word in enumerate(row) if word not in shared), default=len(row) - 1)
        texts.append(name if last == len(row) - 1 else " ".join(row[: last + 1]).rstrip(",;") + "…")
    if max(map(len, texts)) <= limit:
        return texts
    texts = [re.sub(r"[,;]? ?\0( \0)* ?", "…", text) for text in marked]
    # A name made only of shared words has nothing else to show.
    return [name if text == "…" else text for name, text in zip(names, texts, strict=True)]

"""Where a call makes up for a missing value, as `ifelse(is.na(x), 0, x)` does."""

from saereg.formula.calls import Node
from saereg.formula.functions import STATISTICS

_CHOICES = ("ifelse", "np.where")
# These may have a value though an argument has none.
_ABSORBING = (*_CHOICES, *STATISTICS, "is.na", "&", "|")


def guarded_columns(call: Node, at: int) -> frozenset[str]:
    """The columns that may be missing in this argument without the call's value being so."""
    keyword, argument = call.arguments[at]
    if call.content == "is.na" or (call.content in STATISTICS and _removes_missing(call)):
        return _columns(argument)
    if call.content in ("&", "|"):
        return _deciding(call, call.content == "|")
    if call.content not in _CHOICES:
        return frozenset()
    named = {key: node for key, node in call.arguments if key}
    free = [role for role in ("test", "yes", "no") if role not in named]
    unnamed = [place for place, (key, _) in enumerate(call.arguments) if not key]
    roles = dict(zip(unnamed, free, strict=False))
    named |= {role: call.arguments[place][1] for place, role in roles.items()}
    role = keyword or roles.get(at)
    if role not in ("yes", "no") or "test" not in named:
        return frozenset()
    return _deciding(named["test"], role == "no")


def _removes_missing(call: Node) -> bool:
    return any(key in ("na.rm", "na_rm") and node.content is True for key, node in call.arguments)


def _columns(node: Node, opaque: tuple[str, ...] = ()) -> frozenset[str]:
    if node.kind == "name":
        return frozenset([node.content])
    if node.content in opaque:
        return frozenset()
    return frozenset().union(*(_columns(argument, opaque) for _, argument in node.arguments))


def _deciding(test: Node, outcome: bool) -> frozenset[str]:
    """The columns whose being missing is enough to give the test this outcome."""
    operands = [node for _, node in test.arguments]
    if not operands:
        return frozenset()
    if test.content == "is.na" and outcome:
        return _columns(operands[0], _ABSORBING)
    if test.content in ("I", "!x"):
        return _deciding(operands[0], outcome == (test.content == "I"))
    if test.content in ("==", "!=") and operands[1].content in (True, False):
        agrees = bool(operands[1].content) == (test.content == "==")
        return _deciding(operands[0], outcome == agrees)
    if test.content in ("&", "|"):
        left, right = (_deciding(operand, outcome) for operand in operands)
        return left | right if outcome == (test.content == "|") else left & right
    return frozenset()

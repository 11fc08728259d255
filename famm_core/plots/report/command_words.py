"""Advice that was worded for Python, reworded for the command line."""

import re

_LONG_FLAGS = "date_format|t_basis|intercept_basis|covariate_basis|max_iterations|memory_limit"
_FLAGS = (
    "curve|t|values|subjects|key|grid|since|transpose|reader|encoding|delimiter|decimal|header|na|text|sheet|"
    f"object|family|weights|offset|method|solver|cov|cluster|rho|select|sp|start|{_LONG_FLAGS}"
)
_VALUE = r"""(?:"[^"]*"|'[^']*'|\[[^\]]*\]|-?\d[\w.+-]*(?<!\.)|\w+)"""
# What stands inside a call, as in s(z, t_basis=8), belongs to the formula, which is the same in both.
_CALL = r"\w\((?:[^()]|\([^()]*\))*\)"
_OPTION = re.compile(rf"{_CALL}|(?<![\w-])(?:({_FLAGS})=({_VALUE})?|({_LONG_FLAGS})\b)")


def for_command_line(advice: str) -> str:
    """Write options as flags, and `autofit` as the command."""
    return re.sub(r"(?<=[Uu]se )autofit|(?<=to )autofit", "famm autofit", _OPTION.sub(_as_flag, advice))


def _as_flag(match: re.Match[str]) -> str:
    name, value = match[1] or match[3], match[2] or ""
    if name is None:
        return match[0]
    flag = name.replace("_", "-")
    if value in ("True", "False"):
        return f"--{'no-' * (value == 'False')}{flag}"
    values = re.findall(_VALUE, value[1:-1]) if value.startswith("[") else [value]
    plain = [each[1:-1] if re.fullmatch(r"""["'][\w.]+["']""", each) else each for each in values]
    if name in ("grid", "sp"):
        plain = [",".join(plain)]
    return " ".join(f"--{flag} {each}".strip() for each in plain or [""])

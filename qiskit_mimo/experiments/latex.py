"""Text and tables that pdfLaTeX compiles with no package."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence

_TEXT_COMMANDS = {"\\": "backslash", "|": "bar", "<": "less", ">": "greater"}
_TEXT_COMMANDS |= {"~": "asciitilde", "^": "asciicircum", "–": "endash", "—": "emdash"}
_MATH_COMMANDS = {"×": "times", "±": "pm", "·": "cdot", "÷": "div", "≈": "approx", "≠": "neq"}
_MATH_COMMANDS |= {"≤": "leq", "≥": "geq", "→": "to", "←": "gets", "∞": "infty", "√": "surd"}
_MATH_COMMANDS |= {"⟨": "langle", "⟩": "rangle", "‖": "Vert", "†": "dagger", "∈": "in"}
_MATH_COMMANDS |= {"⊗": "otimes", "∑": "Sigma", "∆": "Delta", "ς": "varsigma", "ℓ": "ell"}
_SIGNS = {sign: f"\\text{name}{{}}" for sign, name in _TEXT_COMMANDS.items()}
_SIGNS |= {sign: f"$\\{name}$" for sign, name in _MATH_COMMANDS.items()}
_SIGNS |= {sign: f"\\{sign}" for sign in "&%$#_{}"}
_SIGNS |= {"−": "$-$", "°": r"$^\circ$", "′": "$'$", "⁄": "/", "ß": r"\ss{}", "ø": r"\o{}"}
_SIGNS |= {"‘": "`", "’": "'", "“": "``", "”": "''"}
# LaTeX has no command for a Greek letter that looks like a Latin one.
_SIGNS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_ACCENTS = {"GRAVE ACCENT": "`", "ACUTE ACCENT": "'", "CIRCUMFLEX ACCENT": "^", "TILDE": "~"}
_ACCENTS |= {"MACRON": "=", "DIAERESIS": '"', "RING ABOVE": "r", "CARON": "v", "CEDILLA": "c"}


def latex_text(text: str) -> str:
    """A name on one line, which LaTeX shows as it is written."""
    composed = unicodedata.normalize("NFC", " ".join(text.split()))
    escaped = "".join(map(_character, composed))
    return re.sub("-(?=-)", "-{}", escaped)  # LaTeX would join two hyphens into a dash.


def _character(sign: str) -> str:
    """One character in ASCII. One that needs a package stands as its code point, with a warning."""
    if sign in _SIGNS or (sign.isascii() and sign.isprintable()):
        return _SIGNS.get(sign, sign)
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if "α" <= sign.lower() <= "ω":
            return f"$\\{name if greek[1] == 'SMALL' else name.capitalize()}$"
    parts = unicodedata.normalize("NFKD", sign)
    accent = _ACCENTS.get(unicodedata.name(parts[-1], "").removeprefix("COMBINING "))
    if accent and len(parts) == 2 and parts[0].isascii():
        return f"\\{accent}{{{parts[0]}}}"
    if parts != sign and not any(map(unicodedata.combining, parts)):
        plain = "".join(map(_character, parts))
        script = re.match("<(sub|super)>", unicodedata.decomposition(sign))
        return f"\\text{script[1]}script{{{plain}}}" if script else plain
    code = f"U+{ord(sign):04X}"
    warnings.warn(
        f"a name holds {sign!r}, which pdfLaTeX lacks, so the table has {code} there", stacklevel=2
    )
    return f"({code})"


def latex_table(
    header: Sequence[str], groups: Iterable[Sequence[Sequence[str]]], align: str = "l"
) -> str:
    """A ``tabular`` with a rule between its groups of rows. ``align`` is for the later columns."""
    lines = [f"\\begin{{tabular}}{{r{align * (len(header) - 1)}}}", r"\hline"]
    for rows in ([header], *groups):
        lines += [*(" & ".join(row) + r" \\" for row in rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"])

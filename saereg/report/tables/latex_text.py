"""Any text as LaTeX that pdflatex sets without further packages."""

import unicodedata

# Sets a character where the engine or the preamble knows it, and otherwise its stand-in.
FALLBACK_NAME = r"\saeregchar"
FALLBACK = (
    rf"\providecommand{{{FALLBACK_NAME}}}[2]{{\ifdefined\Umathchar#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else#2\fi\fi}"
)


def _pairs(text: str) -> dict[str, str]:
    """Words such as "≥geq" as a character and what follows it."""
    return {word[0]: word[1:] for word in text.split()}


_MATH = _pairs(
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu µmu νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega "
    "ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega "
    "≥geq ≧geq ⩾geq ≤leq ≦leq ⩽leq ≠neq ≈approx ∼sim ≡equiv ≪ll ≫gg ±pm ∓mp ×times ÷div ·cdot "
    "⋅cdot ∞infty √surd ∑Sigma ∂partial ∈in ∩cap ∪cup ∝propto ¬neg →rightarrow ←leftarrow "
    "↔leftrightarrow ↑uparrow ↓downarrow ⇒Rightarrow •bullet †dagger ‡ddagger ℓell"
)
_TEXT = _pairs(
    "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi ¡textexclamdown ¿textquestiondown –textendash —textemdash "
    "‘textquoteleft ’textquoteright ʻtextquoteleft ʼtextquoteright “textquotedblleft "
    "”textquotedblright …dots §S ¶P £pounds €texteuro ¥textyen ¢textcent ©copyright "
    "®textregistered ™texttrademark ‰textperthousand "
    "\\textbackslash ~textasciitilde ^textasciicircum <textless >textgreater |textbar"
)
# LaTeX's default font encoding lacks these letters.
_T1 = _pairs(
    "ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG «guillemotleft »guillemotright ‹guilsinglleft "
    "›guilsinglright „quotedblbase ‚quotesinglbase"
)
_IN_T1 = r"{\fontencoding{T1}\selectfont"
_KNOWN = {
    **{char: rf"$\{name}$" for char, name in _MATH.items()},
    **{char: rf"\{name}{{}}" for char, name in _TEXT.items()},
    **{char: rf"{_IN_T1}\{name}}}" for char, name in _T1.items()},
    **_pairs("ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX ο$o$ −$-$ ‐- ‑- ⁄/ ′$'$"),
    **{char: "\\" + char for char in "&%$#_{}"},
    "˛": rf"{_IN_T1}\k{{}}}}",
    "°": r"$^\circ$",
    # At the start of a row these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    # Invisible: the soft hyphen, the zero-width space and the byte-order mark.
    **dict.fromkeys("\u00ad\u200b\ufeff", ""),
}
_ACCENTS = _pairs(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv "
    "\u0323d \u0326c \u0327c \u0328k \u0331b"
)
_BELOW = "dckb"


def escape(text: str) -> str:
    """Return LaTeX that shows `text` as it is."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(char: str) -> str:
    if char in _KNOWN:
        return _KNOWN[char]
    if " " <= char <= "~":
        return char
    code = f"{{[}}U+{ord(char):04X}]"
    if unicodedata.category(char).startswith("C"):
        return code
    letter, *marks = list(unicodedata.normalize("NFD", char))
    is_settable = letter.isalpha() and (letter.isascii() or letter in _KNOWN)
    if marks and is_settable:
        accented = _accented(letter, marks)
        if all(mark in _ACCENTS for mark in marks):
            return accented
        return f"{FALLBACK_NAME}{{{char}}}{{{accented}}}"
    plain = unicodedata.normalize("NFKC", char)
    if plain != char and all(part.isascii() or part in _KNOWN for part in plain):
        kind = unicodedata.decomposition(char).split()[0]
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind, "")
        # Without the space, 1½ would read as 11/2.
        return (r"\," if kind == "<fraction>" else "") + f"{command}{{{escape(plain)}}}"
    return f"{FALLBACK_NAME}{{{char}}}{{{code}}}"


def _accented(letter: str, marks: list[str]) -> str:
    """The letter with those of its accents that LaTeX has."""
    accents = [_ACCENTS[mark] for mark in marks if mark in _ACCENTS]
    is_dotless = letter in "ij" and any(accent not in _BELOW for accent in accents)
    text = rf"\{letter}" if is_dotless else _KNOWN.get(letter, letter)
    # An accent above sits only on a bare letter, so it goes on first.
    for accent in sorted(accents, key=lambda accent: accent in _BELOW):
        text = rf"\{accent}{{{text}}}"
    return f"{_IN_T1}{text}}}" if "k" in accents else text

"""What the words in a table say: the names of axes, of settings and of sums."""

import re

from fvcurv.io import units


def _starts_with(words: str) -> re.Pattern[str]:
    return re.compile(rf"[#%\s]*(?:{'|'.join(words.split())})s?(?![^\W\d_]).*", re.I | re.S)


INDEX = re.compile(r"#|(unnamed: \d+|index|idx|id|no|nr|n|row|sample|frame|point|step)[ .#]*", re.I)
AXIS = _starts_with(
    "time timestamp date datetime second elapsed zeit datum temps wavelength wavenumber lambda λ"
    " frequency freq energy raman m/z 2theta 2θ angle depth distance position year epoch"
)
"""An axis even if it is out of order, unless the table has a better one."""
PERHAPS_AXIS = _starts_with("t x")
"""An axis if it is nearly in order. An accelerometer has a signal called x."""
SWEPT = _starts_with(
    "shift stamp clock pixel px bin channel mass ppm delay lag radius height altitude nm ms hz ev"
)
"""An axis if it is in order, wherever it stands."""
SETTING = re.compile(
    r".*([ :=_(\[]|rate|freq|gain|interval|period|points|samples|channel|length|offset|scale"
    r"|version|serial|count|range).*|fs|dt|n|id|run",
    re.I | re.S,
)
SUMMARY = _starts_with("total sum mean average median min max std stdev")


def unit_in(names: list[str]) -> str | None:
    """From a heading such as "time (ms)", or from a second row of headings."""
    for name in names:
        if found := re.search(r"[(\[]([^()\[\]]{1,12})[)\]]$", name):
            return units.unit_from(found[1])
    second = units.unit_from(names[-1]) if len(names) > 1 else None
    return second if units.is_length(second) or units.seconds(1, second) else None

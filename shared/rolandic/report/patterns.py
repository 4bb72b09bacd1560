"""The figure of the common spatial patterns."""

from collections.abc import Sequence

from rolandic.analysis.patterns import Patterns
from rolandic.report.parts import Part, SwitchedOff
from rolandic.report.scalp import NO_MAP, can_map, scalp_map
from rolandic.report.style import canvas, figure, short, styled
from rolandic.report.wording import span


@styled()
def patterns_part(patterns: Patterns, channels: Sequence[str], classes: Sequence[str]) -> Part:
    if not can_map(channels):
        return SwitchedOff("CSP patterns", NO_MAP)
    plot = canvas(1.75)
    panels = plot.subplots(1, len(patterns.maps))
    for axes, values, share in zip(panels, patterns.maps, patterns.shares, strict=True):
        scalp_map(axes, values, channels, 1.0)
        weaker, ratio = classes[int(share < 0.5)], min(share, 1 - share) / max(share, 1 - share)
        title = f"{1 - ratio:.0%} less power\nin class {short(weaker, 10)}"
        axes.set_title(title, loc="center", fontsize=8.5)
    return figure(
        plot,
        f"CSP patterns at {span(patterns.band_hz, 'Hz')}",
        "Each head (nose up) is a source that differs between the classes in these trials: "
        "a focus over the motor cortex is the SMR, one at the rim is vision, eyes or muscle.",
    )

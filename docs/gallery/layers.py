"""Draws the picture of the layers and their waves for docs/concepts.md."""

from pathlib import Path

from matplotlib.figure import Figure

TRUNKS, TOP, TX, RX = 5, 14, (12, 3), (92, 3)


def arrow(axes, points, colour, **style):
    axes.plot(*zip(*points[:-1], strict=True), color=colour, linewidth=2, **style)
    axes.annotate(
        "", points[-1], points[-2], arrowprops={"arrowstyle": "-|>", "color": colour, "linewidth": 2, **style}
    )


def draw() -> Figure:
    figure = Figure(figsize=(9, 3.6), dpi=130, layout="constrained")
    axes = figure.add_subplot(xlim=(-9, 116), ylim=(-3, 21))
    axes.set_axis_off()
    bands = [(-3, 0, "#c9b79c", "ground"), (0, TRUNKS, "#e9f1dc", "trunks"), (TRUNKS, TOP, "#bfdcb0", "canopy")]
    for low, high, colour, name in [*bands, (TOP, 21, "#eef5fb", "air")]:
        axes.fill_between([0, 104], low, high, color=colour, linewidth=0)
        axes.text(105.5, (low + high) / 2, name, va="center")
    for low, high, name in ((0, TRUNKS, "H"), (TRUNKS, TOP, "S")):
        axes.annotate("", (-3, low), (-3, high), arrowprops={"arrowstyle": "<->"})
        axes.text(-5, (low + high) / 2, name, ha="right", va="center", fontsize=12)
    for (x, height), name in ((TX, "transmitter"), (RX, "receiver")):
        axes.plot([x, x], [0, height], color="black", marker="o", markevery=[1], zorder=3)
        axes.text(x, -1.6, name, ha="center", va="center")
    arrow(axes, [TX, (32, TOP + 0.4), (72, TOP + 0.4), (RX[0] - 0.8, RX[1] + 0.5)], "#c2410c")
    axes.text(52, TOP + 1.5, "lateral wave: up, along the treetops, and down", ha="center", color="#9a3412")
    arrow(axes, [TX, (50, TX[1])], "#334155", linestyle="--")
    arrow(axes, [TX, (20, TOP), (30, 0), (38, 11.2)], "#334155", linestyle=":")
    axes.text(51, TX[1], "direct wave: soon absorbed", va="center", color="#334155")
    axes.text(39.5, 9.5, "reflected waves: soon absorbed", va="center", color="#334155")
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"))

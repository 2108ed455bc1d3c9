"""Solve some of the examples and draw the gallery's pictures: draw.py [FOLDER]

Each function in `PICTURES` fills one pair of axes, and gives its name to the file.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from PIL import Image
from scipy.interpolate import CubicSpline

import almdsl

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"
GREY = "0.85"
COLOURS = 128  # A palette makes the files smaller.


def solver_of(name: str, *data: str, **params: Any) -> almdsl.Solver:
    files = [EXAMPLES / file for file in data]
    return almdsl.compile(EXAMPLES / f"{name}.alm", files, params, lazy=True)


def checked(result: almdsl.Result) -> almdsl.Result:
    if not result.solved:
        sys.exit(f"{result!r}\n{result.message}")
    return result


def solved(name: str, *data: str, **params: Any) -> almdsl.Result:
    return checked(solver_of(name, *data, **params).solve())


def car(axes: Axes) -> None:
    radius = 0.6
    result = solved("car", radius=radius)
    for centre in result["obstacle"]:
        axes.add_patch(Circle(centre, radius, color=GREY))
    axes.plot(*result["x"][:, :2].T, ".-", label="plan")
    axes.plot(*result["goal"], "*", markersize=12, label="goal")
    axes.set(xlabel="east", ylabel="north", aspect="equal", ylim=(-1.7, 1.7))


def race_car(axes: Axes) -> None:
    solver = solver_of("race_car")
    plan = checked(solver.solve())
    track = CubicSpline(np.linspace(0, 1, len(plan["centre"])), plan["centre"])
    axes.plot(*track(np.linspace(0, 1, 200)).T, color=GREY, linewidth=12)
    states = []
    for _ in range(130):
        states.append(plan["x"][0])
        plan = checked(solver.solve({"start": plan["x"][1]}, warm_start=plan.shifted()))
    axes.plot(*np.array(states)[:, :2].T, label="driven")
    axes.plot(*plan["x"][:, :2].T, ".", markersize=3, label="plan")
    axes.set(xlabel="east, m", ylabel="north, m", aspect="equal", ylim=(-4, 27))


def reach(axes: Axes) -> None:
    torques = solved("reach")["u"]
    for joint, torque in enumerate(torques.T, start=1):
        axes.stairs(torque, baseline=None, label=str(joint))
    axes.set(
        xlabel="step", ylabel="torque of each joint, N m", xlim=(0, 24), xticks=range(0, 21, 5)
    )


def reactor(axes: Axes) -> None:
    axes.plot(solved("reactor")["x"], ".-", label=["A", "B", "C"])
    axes.set(xlabel="step", ylabel="concentration", xticks=range(0, 21, 5))


def landing(axes: Axes) -> None:
    result = solved("landing")
    times = np.linspace(0, result["tf"], 600)
    for name, label in (("h", "height"), ("v", "speed"), ("thrust", "thrust")):
        axes.plot(times, result.at(times)[name], label=label)
    axes.set(xlabel="time")


def shuttle(axes: Axes) -> None:
    result = solved("shuttle")
    times = np.linspace(0, result["tf"], 600)
    axes.plot(times, result.at(times)["h"] / 1000)
    axes.set(xlabel="time, s", ylabel="height, 1,000 ft")


def spectrum(axes: Axes) -> None:
    result = solved("spectrum", "spectrum.csv")
    _, wavelength, counts = np.loadtxt(EXAMPLES / "spectrum.csv", delimiter=",", skiprows=2).T
    fine = np.linspace(wavelength.min(), wavelength.max(), 400)
    background = result["background"] + result["slope"] * (fine - 525)
    distances = (fine[:, None] - result["centre"]) / result["width"]
    peaks = result["height"] * np.exp(-0.5 * distances**2)
    for peak in peaks.T:
        axes.fill_between(fine, background, background + peak, color="0.6", alpha=0.3, linewidth=0)
    axes.plot(wavelength, counts, ".", label="measured")
    axes.plot(fine, background + peaks.sum(axis=1), label="fitted")
    axes.set(xlabel="wavelength, nm", ylabel="counts")


def robust_fit(axes: Axes) -> None:
    hours = np.arange(1, 21)
    readings = 2 + 0.5 * hours + 0.3 * np.sin(7 * hours) + 9 * (hours % 7 == 0)
    result = solved("robust_fit", reading=readings)
    axes.plot(hours, readings, ".", label="readings")
    axes.plot(hours, result["offset"] + result["slope"] * hours, label="least absolute errors")
    axes.plot(hours, np.polyval(np.polyfit(hours, readings, 1), hours), ":", label="least squares")
    axes.set(xticks=range(0, 21, 5))


def block(axes: Axes) -> None:
    result = solved("block")
    axes.plot(10 * result["height"], ".-", label="height, dm")
    axes.plot(result["speed"], ".-", label="speed along the floor, m/s")
    axes.set(xlabel="step", xticks=range(0, 21, 5))


def packing(axes: Axes) -> None:
    best = checked(solver_of("packing", count=13).multistart(40)[0].result)
    for point in best["point"]:
        axes.add_patch(Circle(point, best["distance"] / 2, alpha=0.3))
    axes.add_patch(Rectangle((0, 0), 1, 1, fill=False, color="0.4"))
    axes.plot(*best["point"].T, ".")
    axes.set_aspect("equal")
    axes.set_axis_off()


def portfolio(axes: Axes) -> None:
    limits = np.linspace(0.06, 0.16, 40)
    results = solver_of("portfolio", "portfolio.json").solve_batch({"risk_limit": limits})
    shares = np.array([checked(result)["share"] for result in results])
    names = [label[len("share[") : -1] for label in results[0].variables.by_label()]
    axes.stackplot(limits, shares.T, labels=names, alpha=0.7)
    axes.set(xlabel="limit on the risk", ylabel="share", xlim=limits[[0, -1]], ylim=(0, 1))


PICTURES = (
    *(car, race_car, reach, reactor, landing, shuttle),
    *(spectrum, robust_fit, block, packing, portfolio),
)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for draw in PICTURES:
        figure = Figure(figsize=(5.6, 3.2), dpi=100, layout="constrained")
        canvas, axes = FigureCanvasAgg(figure), figure.subplots()
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
        canvas.draw()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        picture = picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
        picture.save(folder / f"{draw.__name__}.png", optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else HERE)

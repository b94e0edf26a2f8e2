"""A run's outages and faults, and who bore them."""

from cosim.report import plots
from cosim.report.content import Plot, Section, Table
from cosim.report.saved import Saved
from cosim.report.series import midnights
from cosim.report.tables import SHORT_ROWS, WORST, frame_table
from cosim.report.wording import counted, duration

TABLES = ("outages", "faults", "reliability", "customers")
MOST_DRAWN = 1000


def _supply(saved: Saved) -> tuple[list[Plot | Table], str]:
    outages = saved.table("outages")
    longest = outages.nlargest(MOST_DRAWN, "minutes")
    minutes = longest["minutes"]
    stems = plots.line("Outage", plots.stamps(saved.local(longest["start"])), minutes) | {
        "mode": "markers",
        "marker": {"size": 8},
        "cliponaxis": False,
        "error_y": plots.whiskers(minutes, 0, minutes, plots.BLUE) | {"width": 0},
        "hovertemplate": "%{x}<br>%{y:,.1f} min<extra></extra>",
    }
    xaxis = plots.time_axis("Start (local time)", range=plots.stamps(saved.local(midnights(saved)[[0, -1]])))
    spec = plots.figure([stems], xaxis, plots.axis("Length (min)", rangemode="tozero"), 280)
    cut = f"The longest {MOST_DRAWN:,} are drawn." if len(outages) > MOST_DRAWN else ""
    title = "Each outage" if len(outages) <= WORST else f"The longest {WORST}"
    headings = {"start": "Start (local time)", "minutes": "Length (min)"}
    table = frame_table(saved, title, longest.head(WORST).sort_values("start"), headings)
    lasting = duration(outages["minutes"].sum())
    words = f"{counted(len(outages), 'outage')} of the supply, lasting {lasting} in all."
    return [Plot("outages", "When, and how long", spec, cut, half=True), table._replace(half=True)], words


def outage_section(saved: Saved) -> Section:
    blocks, words = _supply(saved) if saved.rows("outages") else ([], "")
    if count := saved.rows("faults"):
        title = "Each fault" if count <= SHORT_ROWS else f"The first {SHORT_ROWS} faults"
        blocks.append(frame_table(saved, title, saved.table("faults").head(SHORT_ROWS)))
        words += f" {counted(count, 'fault')} on the feeder."
    if saved.rows("customers") and (customers := saved.table("customers"))["minutes"].any():
        if saved.rows("reliability"):
            blocks.append(frame_table(saved, "Reliability indices of this run", saved.table("reliability")))
        cut_off = customers[customers["minutes"] > 0]
        title = "Each customer that lost supply"
        if len(cut_off) > WORST:
            title = f"The {WORST} of {len(customers):,} customers that were longest without supply"
        blocks.append(frame_table(saved, title, cut_off.nlargest(WORST, "minutes")))
    if not blocks and {"outages", "faults"} & set(saved.tables):
        words = "There was no outage. One run says little about rare events: a study gives their odds."
    return Section("Outages", blocks, words.strip())

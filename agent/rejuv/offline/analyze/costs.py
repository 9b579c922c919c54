"""What the recommendations share: the prices behind them, and the chart that compares them."""

from rejuv.config.units import format_duration
from rejuv.decide.estimate.prices import Prices
from rejuv.offline.analyze.finding import Recommendation
from rejuv.offline.recordings.model import DAY, Floats
from rejuv.show.chart import Axis, Layer, Line, Rules, chart
from rejuv.show.page import Html


def price_list(prices: Prices) -> str:
    cold, recovery = (format_duration(prices.downtime[kind]) for kind in ("cold", "recovery"))
    return (
        f"A restart costs {prices.of('cold'):,.6g} and takes {cold}; a failure costs "
        f"{prices.failure:,.6g} and takes {recovery}. Use -c FILE for your own costs."
    )


def period_chart(periods: Floats, costs: Floats, advice: Recommendation) -> Html:
    layers: list[Layer] = [
        Line("Fixed period", periods.tolist(), (costs * DAY).tolist()),
        Rules("Never", y=[(advice.cost_per_second_never or 0) * DAY], color="red"),
        Rules("Nightly", y=[(advice.cost_per_second_nightly or 0) * DAY], color="orange"),
        Rules("Recommended", y=[(advice.cost_per_second or 0) * DAY], color="green"),
    ]
    x_axis = Axis("Time between restarts", "duration", log=periods[-1] > 50 * periods[0])
    return Html(chart("Cost of each policy", x_axis, Axis("Cost a day", log=True), layers))

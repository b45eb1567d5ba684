"""Drive one `MeterModel` with no engine, and give it temperatures and outside forecasts."""

import numpy as np

from stream.meters.spec import MeterSpec
from stream.model.meter_model import MeterModel, ModelBatch
from stream.model.reports import ModelReport
from stream.model.runs import ReadingRun, Revision
from tests.support.synthetic import DAY, START, STEP

FIRST_INDEX = START // STEP


class BareModel:
    """A model that knows each interval's temperature and outside forecasts a day ahead.

    Positions count intervals from `START`. `outside` has an array for each forecast, by name.
    """

    def __init__(self, first_value, outside=None, celsius=None, **settings):
        """Create a model that has learned nothing, by default under the `compact` preset."""
        self.outside = outside or {}
        self.celsius = celsius
        self.model = MeterModel.create(
            "m", MeterSpec(**{"preset": "compact"} | settings), 0, first_value
        )
        for name in self.outside:
            self.model.add_outside_forecast(name)

    def learn(self, values, at=0):
        """Learn readings from a position on, and return the forecasts as `[interval, curve, lead]`."""
        gap = self.model.gap_before(FIRST_INDEX + at)
        targets = at - gap + DAY + np.arange(gap + len(values))
        weather = np.full((len(targets), 1, 2 + len(self.outside)), np.nan, np.float32)
        for column, known in enumerate([self.celsius, None, *self.outside.values()]):
            if known is not None:
                is_known = (targets >= 0) & (targets < len(known))
                weather[is_known, 0, column] = known[targets[is_known]]
        run = ReadingRun(
            first_index=FIRST_INDEX + at - gap,
            published_from_index=FIRST_INDEX + at,
            received_epoch_s=0,
            has_stated_receipt=False,
            values=np.concatenate([np.full(gap, np.nan), values]),
            quality=np.zeros(0, np.int8),
            actual=np.zeros(0),
            covariates=np.zeros((0, 2), np.float32),
            weather=weather,
            weather_updates=np.zeros((0, 2), np.float32),
            prices=np.zeros((0, 0, 2), np.float32),
        )
        [forecasts] = MeterModel.learn_batches([ModelBatch([self.model], run, ModelReport())])
        return forecasts.rows[0]

    def revise(self, values, at):
        """Give the model late or revised readings from a position on."""
        quality = np.zeros(len(values), np.int8)
        revision = Revision(FIRST_INDEX + at, 0, np.array(values, float), quality, np.zeros(0))
        self.model.revise(revision, ModelReport())

    def weight(self, name):
        """Return an expert's weight a day ahead."""
        return self.model.expert_weights(DAY)[name][-1]

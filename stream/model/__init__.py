"""One meter's forecasting model. Other packages use it through `meter_model.MeterModel` alone.

`runs` and `reports` have that interface's inputs and outputs. `training_interface` serves the
training of the prior, and `precompile` the first compilation. The rest is internal:

| Module | Job |
|---|---|
| `arrays` | How arrays are declared, laid out in memory, and read by compiled code |
| `inputs` | The input vector of each model |
| `stages`, `stage_list` | The stages, which each declare their own arrays and alone write them |
| `allocation`, `constants` | A meter's arrays, and the constants of its layout |
| `step`, `lookahead` | The processing of each reading, and the features of the days ahead |
| `run_table`, `workload` | Many meters' runs in one table, and their division among threads |
| `maintenance` | What happens once a day, or when the load has changed |
| `stored` | The arrays in a snapshot, and their migrations |

Terms
-----
index
    An interval's number since 1970.
slot
    A local time of day, in intervals.
origin, target, lead
    The newest interval when a forecast is issued, the interval that it is for, and their distance.
reach
    The furthest lead that a meter can forecast, which is a whole number of days.
anchor
    A lead that has its own weights. Other leads are interpolated.
window
    The last four weeks of readings.
chunk
    A meter's day of readings, at whose end its weights change.
profile load, base load, expected load
    Three forecasts, each built on the one before: by the calendar alone, a day ahead, and at a
    lead.
anomaly, residual, error
    A load less its profile load, less its base load, and less its expected load.
band
    A lower and an upper quantile of the load around the expected load, called the band's edges.
    Every published quantile is placed relative to them.
order
    The amount to buy for an interval: the quantile of its load that costs least.
prior
    A small network, trained on other meters, that adjusts a forecast.
accepted, believed
    An accepted reading has passed validation, and is learned. A believed reading is one whose
    value the models use as an input, which includes estimates: see `reading_status`.
regime
    A lasting level or shape of the load.
layout, block
    The settings that size a meter's arrays, and a buffer that holds many of those arrays.
ring
    A circular buffer over consecutive intervals.
retained
    Said of a past interval whose features and forecasts are kept, so that a late reading counts.
"""

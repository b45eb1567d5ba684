/** The scale of a book's screen: whether it shows MW or energy, and with how many decimals. */
import { buildSwitch, readChoice } from "./book_choices.js";
import { formatFixed } from "./wording.js";

const CHOICE_NAME = "Unit";
/** A book whose order stays below this is shown as energy, until someone chooses MW. */
const MIN_PEAK_FOR_MW = 1;
const SIGNIFICANT_DIGITS = 4;
const MAX_DECIMALS = 6;
const MINUTES_PER_HOUR = 60;

/** Return how many decimals give the largest number of a column four significant digits. */
function countDecimals(largest) {
  const wholeDigits = largest ? Math.floor(Math.log10(Math.abs(largest))) + 1 : 1;
  return Math.min(Math.max(SIGNIFICANT_DIGITS - wholeDigits, 0), MAX_DECIMALS);
}

/** Return the largest absolute value among some numbers. */
function findPeak(values) {
  return Math.max(...values.map(Math.abs));
}

/**
 * Converts a schedule's figures to the chosen unit, and formats them.
 *
 * A *value* is in the meter's own unit. A *total* is an energy: in MWh beside MW, and otherwise in
 * the same unit as the intervals.
 *
 * `unit` is the unit shown for intervals, and `perValue` and `perMw` are the factors that convert a
 * value and MW to it. `totalUnit` is the unit shown for totals, and `totalPerMwh` and
 * `totalPerEnergy` are the factors that convert MWh and the schedule's `energy_unit` to it.
 */
export class Scale {
  /** Take the remembered choice of unit for a schedule, which is the answer of `/api/schedule`. */
  constructor({ curves, energy_unit, interval_minutes, mw_per_value, energy_per_value }) {
    const peakValue = findPeak([...curves.order, ...curves.p10, ...curves.p90]);
    const defaultChoice = peakValue * mw_per_value >= MIN_PEAK_FOR_MW ? "power" : "energy";
    const mwhPerValue = (mw_per_value * interval_minutes) / MINUTES_PER_HOUR;
    this.choice = readChoice(CHOICE_NAME, ["power", "energy"], defaultChoice);
    const isPower = this.choice === "power";

    this.energyUnit = energy_unit;
    this.unit = isPower ? "MW" : energy_unit;
    this.totalUnit = isPower ? "MWh" : energy_unit;
    this.perValue = isPower ? mw_per_value : energy_per_value;
    this.perMw = this.perValue / mw_per_value;
    this.totalPerMwh = isPower ? 1 : energy_per_value / mwhPerValue;
    this.totalPerEnergy = isPower ? mwhPerValue / energy_per_value : 1;
    this.decimals = countDecimals(peakValue * this.perValue);
    const sizeOfDay = curves.order.reduce((sum, value) => sum + Math.abs(value), 0);
    this.totalDecimals = countDecimals(sizeOfDay * energy_per_value * this.totalPerEnergy);
  }

  /** Convert values in the meter's unit. Null stays null. */
  fromValues(values) {
    return values.map((value) => (value === null ? null : value * this.perValue));
  }

  /** Convert the mean MW of each of the schedule's intervals. Null stays null. */
  fromMw(powersMw) {
    return powersMw.map((mw) => (mw === null ? null : mw * this.perMw));
  }

  /** Format a converted figure of one interval, without its unit. */
  format(figure, options) {
    return formatFixed(figure, this.decimals, options);
  }

  /** Format an energy that is in the schedule's `energy_unit` as a total, without its unit. */
  formatEnergy(energy, options) {
    return formatFixed(energy * this.totalPerEnergy, this.totalDecimals, options);
  }

  /** Format an energy in MWh as a total, with its unit. */
  formatMwh(mwh) {
    return `${formatFixed(mwh * this.totalPerMwh, this.totalDecimals)} ${this.totalUnit}`;
  }

  /** Build the buttons that choose between MW and energy. */
  buildSwitch() {
    return buildSwitch(CHOICE_NAME, { power: "MW", energy: this.energyUnit }, this.choice);
  }
}

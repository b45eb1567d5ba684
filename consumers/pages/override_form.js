/**
 * The form that enters an override, and the preview that it shows as it is filled in.
 *
 * The desk computes the preview. The charts and the table get it from `findPreview`.
 */
import { element, formValues, requiredField } from "./dom.js";
import { ACTION_LABELS } from "./overrides.js";
import { UNAUTHORIZED, postJson, requestRefresh } from "./requests.js";
import { fillSection } from "./sections.js";
import { formatClockTime, formatDay, fromLocalTime, toLocalTime } from "./times.js";
import { describeCause, formatAmount, formatCount, formatFixed, formatSigned } from "./wording.js";
import { buildWriteForm, isRefusal } from "./write_form.js";

/** How long the typing must pause before the desk is asked for a preview. */
const PREVIEW_DELAY_MS = 250;
/** Rounding a converted amount to these digits removes only the noise of floating point. */
const AMOUNT_DIGITS = 12;
const MAX_SCHEDULES_LISTED = 3;
/** The fields that a preview depends on. */
const PREVIEWED_FIELDS = ["member", "since", "until", "action", "amount"];
const HINT = "Type an amount to preview it. A click on a row, and Shift-click, choose the period.";

/** The form that was built last. It is off the page while no book is on show. */
let currentForm = null;

/** Multiply an amount by a factor, without the noise of floating point. */
function convertAmount(amount, factor) {
  return Number((amount * factor).toPrecision(AMOUNT_DIGITS));
}

/** List the current version of each of the gates of a schedule's day. */
function listVersions({ gates }) {
  return gates.map(({ version }) => version);
}

/** Build the field that names the member to override, with a list of those that can be. */
function buildMemberField(memberUnits) {
  const options = Object.entries(memberUnits).map(([value, unit]) =>
    element("option", { value }, `in ${unit}`),
  );
  const input = element("input", { name: "member", list: "members", autocomplete: "off" });
  return element(
    "label.whole",
    "Only this member, if any",
    input,
    element("datalist#members", options),
  );
}

/** Say what an override does to the order of one schedule. */
function describeEffect(effect, { schedule, scale }) {
  const { meter, day, gate_name, product_start, energy_before, energy, energy_unit } = effect;
  const change = energy - energy_before;
  const changeText =
    meter === schedule.meter
      ? `${scale.formatEnergy(change, { isChange: true })} ${scale.totalUnit}`
      : `${formatSigned(change)} ${energy_unit}`;
  const percent = formatFixed((100 * change) / Math.abs(energy_before), 1, { isChange: true });
  const dayText = day === schedule.day ? "" : `, ${formatDay(day)}`;
  const percentText = energy_before ? ` (${percent}%)` : "";
  const productText = product_start ? ` ${formatClockTime(product_start, schedule.timezone)}` : "";
  return `${meter}, ${gate_name}${productText}${dayText}: ${changeText}${percentText}`;
}

/** Build the lines of a preview: the intervals that it covers, its effects and its warnings. */
function buildPreviewLines({ interval_count, schedules, warnings }, screen) {
  const covers = `Covers ${formatCount(interval_count, "interval")}.`;
  const noEffect = "No order changes now. It will count in the schedules that are still to come.";
  const unlistedCount = schedules.length - MAX_SCHEDULES_LISTED;
  return [
    element("p", covers, !schedules.length && ` ${noEffect}`),
    ...schedules
      .slice(0, MAX_SCHEDULES_LISTED)
      .map((effect) => element("p.effect", describeEffect(effect, screen))),
    unlistedCount > 0 && element("p", `And ${formatAmount(unlistedCount)} more.`),
    ...warnings.map((warning) => element("p.loss", warning)),
  ].filter(Boolean);
}

/** Say why there is no preview. */
function describePreviewFailure(error) {
  if (error.status === UNAUTHORIZED) return "The preview needs the desk's token.";
  if (!isRefusal(error)) return "The desk did not answer, so there is no preview.";
  return `It cannot be entered: ${describeCause(error)}.`;
}

/** The form for one book's delivery day. What is typed in it outlasts the page's refreshes. */
class OverrideForm {
  /** The desk's answer for the present values, or null. */
  preview = null;
  #screen;
  #previewTimer;
  /** How many previews have been asked for or dropped. Only the newest answer is shown. */
  #previewCount = 0;
  /** The epoch seconds last set in each time field, whose text is ambiguous in a repeated hour. */
  #chosenEpochS = {};
  /** The override that was last checked for warnings. `#send` enters exactly this one. */
  #checkedOverride = null;
  #amountLabel = element("span");
  #previewBox = element("div#preview", { role: "status" });

  /** Build the form. Its period starts out as that of the screen's schedule. */
  constructor(screen) {
    const { times, interval_minutes, member_units } = screen.schedule;
    const actionOptions = Object.entries(ACTION_LABELS).map(([value, label]) =>
      element("option", { value }, label),
    );
    this.#screen = screen;
    this.element = buildWriteForm({
      label: "Enter the override",
      fields: [
        requiredField("From", "since", { type: "datetime-local" }),
        requiredField("Until", "until", { type: "datetime-local" }),
        Object.keys(member_units).length > 0 && buildMemberField(member_units),
        element("label", "Change", element("select", { name: "action" }, actionOptions)),
        requiredField(this.#amountLabel, "amount", { type: "number", step: "any" }),
        this.#previewBox,
      ],
      reasonLabel: "Reason",
      findWarnings: () => this.#findWarnings(),
      confirmLabel: "Enter it anyway",
      send: (values, isConfirmed) => this.#send(values, isConfirmed),
      successText: "Entered.",
    });
    this.element.addEventListener("input", ({ target }) => {
      if (target === this.element || PREVIEWED_FIELDS.includes(target.name)) this.#previewSoon();
    });
    this.#setTime("since", times[0]);
    this.#setTime("until", times.at(-1) + 60 * interval_minutes);
    this.#previewSoon();
  }

  /** Take the screen's newest data. A typed amount keeps its meaning when the unit changes. */
  update(screen) {
    const { schedule, scale } = this.#screen;
    const { amount } = this.element.elements;
    this.#screen = screen;
    const hasNewUnit = screen.scale.unit !== scale.unit;
    if (hasNewUnit && amount.value && this.#isInScreensUnit()) {
      amount.value = convertAmount(amount.value, screen.scale.perValue / scale.perValue);
    }
    const hasNewVersion = String(listVersions(screen.schedule)) !== String(listVersions(schedule));
    if (hasNewUnit || hasNewVersion) this.#previewSoon();
  }

  /** Set the period, or with `isExtension` widen it, as if the user had typed that. */
  choosePeriod(sinceEpochS, untilEpochS, { isExtension }) {
    const { since, until } = isExtension ? this.#chosenEpochS : {};
    this.#setTime("since", Math.min(sinceEpochS, since ?? Infinity));
    this.#setTime("until", Math.max(untilEpochS, until ?? 0));
    this.element.dispatchEvent(new Event("input"));
  }

  /** Put a time in one of the two time fields. */
  #setTime(name, epochS) {
    this.#chosenEpochS[name] = epochS;
    this.element.elements[name].value = toLocalTime(epochS, this.#screen.schedule.timezone);
  }

  /**
   * Return the time in one of the two time fields, in epoch seconds.
   * @throws {RangeError} If the book's clocks skip that time.
   */
  #readTime(name) {
    const { timezone } = this.#screen.schedule;
    const localTime = this.element.elements[name].value;
    const chosenEpochS = this.#chosenEpochS[name];
    if (toLocalTime(chosenEpochS, timezone) === localTime) return chosenEpochS;
    const epochS = fromLocalTime(localTime, timezone);
    if (epochS === undefined)
      throw new RangeError(`the clocks skip ${localTime.replace("T", " ")}`);
    return epochS;
  }

  /** Return whether the amount is in the unit of the screen, and not a factor or a member's. */
  #isInScreensUnit() {
    const { member, action } = formValues(this.element);
    return action !== "scale" && !member;
  }

  /** Name the amount's field with its unit. */
  #labelAmount() {
    const { member, action } = formValues(this.element);
    const { schedule, scale } = this.#screen;
    const isKnownMember = Object.hasOwn(schedule.member_units, member);
    const memberUnit = isKnownMember ? schedule.member_units[member] : "its unit";
    const unit = member ? memberUnit : scale.unit;
    const perInterval = unit.endsWith("h") ? " per interval" : "";
    const measure = action === "scale" ? "a factor" : unit + perInterval;
    this.#amountLabel.textContent = `Amount, ${measure}`;
  }

  /** Return the override that the fields describe, as the API takes it. */
  #readOverride() {
    const { member, action, amount } = formValues(this.element);
    const { schedule, scale } = this.#screen;
    return {
      meter: member || schedule.meter,
      since: this.#readTime("since"),
      until: this.#readTime("until"),
      action,
      amount: convertAmount(amount, this.#isInScreensUnit() ? 1 / scale.perValue : 1),
    };
  }

  /** Store a preview or null, show `lines` in the form, and redraw the page if it is new. */
  #showPreview(preview, lines) {
    const needsRedrawing = preview !== this.preview;
    this.preview = preview;
    this.#previewBox.replaceChildren(...lines);
    if (needsRedrawing) requestRefresh();
  }

  /** Cancel or ignore any pending preview, and return the number that identifies the next. */
  #dropPendingPreview() {
    clearTimeout(this.#previewTimer);
    this.#previewCount += 1;
    return this.#previewCount;
  }

  /** Preview the fields after a pause in the typing, if they are complete. */
  #previewSoon() {
    this.#dropPendingPreview();
    this.#labelAmount();
    const { since, until, amount } = formValues(this.element);
    if (since && until && amount) {
      this.#previewTimer = setTimeout(() => this.#previewNow(), PREVIEW_DELAY_MS);
    } else {
      this.#showPreview(null, [element("p.faint", HINT)]);
    }
  }

  /** Ask the desk for a preview, and show it or the reason why there is none. */
  async #previewNow() {
    const previewNumber = this.#dropPendingPreview();
    let preview = null;
    let lines;
    try {
      preview = await postJson("overrides/preview", this.#readOverride());
      lines = buildPreviewLines(preview, this.#screen);
    } catch (error) {
      lines = [element("p.loss", describePreviewFailure(error))];
    }
    if (previewNumber === this.#previewCount) this.#showPreview(preview, lines);
  }

  /** Return the warnings about the fields as they are at the moment of entry. */
  async #findWarnings() {
    this.#checkedOverride = this.#readOverride();
    const body = { ...this.#checkedOverride, accept_repeat: true };
    const { warnings } = await postJson("overrides/preview", body);
    return warnings;
  }

  /** Enter the override that `#findWarnings` has checked, and clear the amount for the next. */
  async #send({ author, reason }, isConfirmed) {
    const safeguards = { refuse_warnings: !isConfirmed, accept_repeat: true };
    await postJson("overrides", { ...this.#checkedOverride, author, reason, ...safeguards });
    this.element.elements.amount.value = "";
    this.#previewSoon();
  }
}

/** Return the form, if it is on the page. */
function findForm() {
  return currentForm?.element.isConnected ? currentForm : null;
}

/** Return what the override in the form would make of a schedule, or null if it changes nothing. */
export function findPreview({ meter, day, version }) {
  const effects = findForm()?.preview?.schedules ?? [];
  const isOfSchedule = (effect) =>
    effect.meter === meter && effect.day === day && effect.version === version;
  return effects.find(isOfSchedule) ?? null;
}

/** Set the period of the form, if there is one. See `OverrideForm.choosePeriod`. */
export function choosePeriod(sinceEpochS, untilEpochS, options) {
  findForm()?.choosePeriod(sinceEpochS, untilEpochS, options);
}

/**
 * Show the form while one of the day's gates is open. The newest day always has it, so that a
 * trader can override days that have no schedule yet.
 * @param {BookScreen} screen
 */
export function showOverrideForm(screen) {
  const { meter, day, times, gates, later_day, member_units } = screen.schedule;
  if (later_day && !gates.some(({ is_open }) => is_open)) return;
  fillSection("override", [meter, day, times[0], member_units], () => {
    currentForm = new OverrideForm(screen);
    return [element("h2", "Override"), currentForm.element];
  });
  currentForm.update(screen);
}

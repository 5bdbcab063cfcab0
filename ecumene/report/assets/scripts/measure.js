// The numbers that the explorer shows.

import { formatter } from "./common.js";

// The numbers of one measure. A place, a scenario and a year are each given by position.
export class Measure {
  /**
   * @param {MeasureSpec} spec
   * @param {number[]} years
   */
  constructor(spec, years) {
    this.label = spec.label;
    this.format = spec.format;
    this.write = formatter(spec.format);
    this.starts = spec.starts;
    this.times = spec.times;
    this.values = spec.values;
    this.futures = spec.futures;
    this.years = years;
    this.scale = spec.format.endsWith("%") ? 100 : 1;
  }

  /** @param {number} place */
  history(place) {
    const span = [this.starts[place], this.starts[place + 1]];
    return { times: this.times.slice(...span), values: this.values.slice(...span) };
  }

  /**
   * The forecast, and the two ends of its interval.
   * @param {number} place
   * @param {number} scenario
   * @param {number} year
   */
  forecast(place, scenario, year) {
    return this.futures[scenario].map((values) => values[place * this.years.length + year] ?? NaN);
  }

  /**
   * @param {number} place
   * @param {number} scenario
   * @param {number} year
   */
  value(place, scenario, year) {
    const forecast = this.futures.length ? this.forecast(place, scenario, year)[0] : NaN;
    if (!Number.isNaN(forecast)) return forecast;
    const { times, values } = this.history(place);
    return values[times.indexOf(this.years[year])] ?? NaN;
  }

  /**
   * The "value", or its "change" or "growth" since the last observation before the year.
   * @param {string} kind
   * @param {number} place
   * @param {number} scenario
   * @param {number} year
   */
  shade(kind, place, scenario, year) {
    const value = this.value(place, scenario, year);
    if (kind === "value") return this.scale * value;
    const { times, values } = this.history(place);
    const last = times.findLastIndex((time) => time < this.years[year] - 0.999);
    if (kind === "change") return this.scale * (value - values[last]);
    return (100 * Math.log(value / values[last])) / (this.years[year] - times[last]);
  }
}

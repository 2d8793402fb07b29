/** Starts the slowest files first, so that none of them is left to run alone at the end. A fresh clone knows no durations. */
import Sequencer from '@jest/test-sequencer';

const SLOWEST = /\/(system\/(bench|packaging|deployment|platforms)|sim\/(swap|bad-input).*)\.test\.ts$/;

export default class extends (Sequencer.default ?? Sequencer) {
  sort(tests) {
    const rank = ({ path }) => Number(SLOWEST.test(path));
    return super.sort(tests).toSorted((a, b) => rank(b) - rank(a));
  }
}

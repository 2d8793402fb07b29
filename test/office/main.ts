/**
 * `node build/test/office/main.js [PEOPLE] [MINUTES] [SEED]` plays the working day, and prints its figures as one line
 * of JSON. Fewer minutes hold the same events, closer together.
 */
import { playDay } from './day.js';
import { DAY } from './plan.js';

const [people = DAY.people, minutes = DAY.minutes, seed = 1] = process.argv.slice(2).map(Number);
if (![people, minutes, seed].every(Number.isInteger) || people < 3 || minutes < 5) {
  console.error('Usage: node build/test/office/main.js [PEOPLE, at least 3] [MINUTES, at least 5] [SEED]');
  process.exit(2);
}

const progress = (figures) => console.error(`So far: ${JSON.stringify(figures)}`);
console.log(JSON.stringify(playDay({ ...DAY, people, minutes }, { seed, progress })));

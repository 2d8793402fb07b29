import { testSeeds } from './seeds.js';

testSeeds(1, 10, { split: true });

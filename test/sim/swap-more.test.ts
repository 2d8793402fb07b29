// Jest gives a file to one core, so the seeds are in two.
import { testSeeds } from '../swap/seeds.js';

testSeeds(121, 200);
testSeeds(41, 100, { split: true });

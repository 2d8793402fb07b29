import { testSeeds } from '../swap/seeds.js';

testSeeds(19, 120);
testSeeds(11, 40, { split: true });

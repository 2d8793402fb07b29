import { testSeeds } from '../swap/seeds.js';

testSeeds(19, 60);
testSeeds(11, 40, { split: true });

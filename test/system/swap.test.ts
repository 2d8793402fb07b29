import { testSeeds } from '../swap/seeds.js';

testSeeds(61, 300);

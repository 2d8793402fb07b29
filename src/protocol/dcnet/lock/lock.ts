/** The one place that turns a channel's `lock` setting into its behaviour. */
import type { Channel } from '../../group/group.js';
import type { HistoryLock } from './interface.js';
import { masksLock } from './masks.js';
import { tagsLock } from './tags.js';

export const lockOf = ({ lock }: Pick<Channel, 'lock'>): HistoryLock =>
  lock === 'tags' ? tagsLock : masksLock;

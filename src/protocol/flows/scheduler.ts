/**
 * Chooses which flow of a tunnel sends next, much as FQ-CoDel (RFC 8290) does with its new and old flows. A flow
 * that was idle, and any association, joins the express queue and goes first for a short turn. Other flows take
 * equal turns in the bulk queue, which is guaranteed a fifth of the bytes so that it cannot starve. Each step
 * takes constant time.
 */
import type { Flow } from './flow.js';
import { KIB } from './limits.js';
import { Line, type ByteQueue } from './queues.js';

export const EXPRESS_TURN = 4 * KIB;
const BULK_TURN = 16 * KIB;
/** The turn of a flow that is the only one with data. It delays no other, and long frames need fewer headers. */
const LONE_TURN = 256 * KIB;
const OWED_PER_EXPRESS_BYTE = 1 / 4;

export class FlowScheduler {
  /** The sum of what all flows want. */
  waiting = 0;
  private readonly wanted = new Map<Flow, number>();
  private readonly express = new Line<Flow>();
  private readonly bulk = new Line<Flow>();
  /** What the flow at the head of each queue has sent in its turn, which may span many small packets. */
  private expressUsed = 0;
  private bulkUsed = 0;
  private owedToBulk = 0;

  update(flow: Flow, hurry: boolean): void {
    const { wanted } = flow;
    this.waiting += wanted - (this.wanted.get(flow) ?? 0);
    if (wanted === 0) {
      this.wanted.delete(flow);
      this.withdraw(flow);
      return;
    }
    this.wanted.set(flow, wanted);
    if (hurry && this.bulk.has(flow)) this.withdraw(flow);
    if (!this.bulk.has(flow)) this.express.join(flow);
  }

  /** Lets one flow sequence a frame, with at most `limit` bytes of stream data. Only while `waiting`. */
  serve(limit: number, output: ByteQueue): void {
    const express = this.express.first;
    const bulk = this.bulk.first;
    const before = output.length;
    if (bulk && (!express || this.owedToBulk >= EXPRESS_TURN)) {
      bulk.next(Math.min(limit, this.wanted.size === 1 ? LONE_TURN : BULK_TURN - this.bulkUsed), output);
      const sent = output.length - before;
      this.owedToBulk = Math.max(0, this.owedToBulk - sent);
      this.update(bulk, false);
      if (this.bulk.has(bulk) && (this.bulkUsed += sent) >= BULK_TURN) this.requeue(bulk);
    } else if (express) {
      express.next(Math.min(limit, EXPRESS_TURN - this.expressUsed), output);
      const sent = output.length - before;
      this.owedToBulk = bulk ? this.owedToBulk + sent * OWED_PER_EXPRESS_BYTE : 0;
      this.update(express, false);
      if (this.express.has(express) && (this.expressUsed += sent) >= EXPRESS_TURN) this.requeue(express);
    }
  }

  private requeue(flow: Flow): void {
    this.withdraw(flow);
    (flow.kind === 'association' ? this.express : this.bulk).join(flow);
  }

  private withdraw(flow: Flow): void {
    if (this.express.first === flow) this.expressUsed = 0;
    if (this.bulk.first === flow) this.bulkUsed = 0;
    this.express.leave(flow);
    this.bulk.leave(flow);
  }
}

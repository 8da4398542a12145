import { invalid } from './errors.ts';
import { nextTask, type Task } from './model/tasks.ts';
import type { World } from './world.ts';

const TICK_MS = 1000;

/** Moves the sandbox's time, and runs whatever falls due. Tasks follow from the rows, so none is stored. */
export class Clock {
  readonly #world: World;
  readonly #onChange: (offsetMs: number) => Promise<void>;
  readonly #agenda = new Map<string, Task>();
  #lastMove: Promise<unknown> = Promise.resolve();
  #ticker: NodeJS.Timeout | undefined;

  constructor(world: World, onChange: (offsetMs: number) => Promise<void>) {
    this.#world = world;
    this.#onChange = onChange;
    world.store.watch((row) => {
      const task = nextTask(row);
      if (task) this.#agenda.set(row.id, task);
      else this.#agenda.delete(row.id);
    });
  }

  async start(): Promise<void> {
    await this.#onChange(this.#world.settings.offsetMs);
    this.#ticker = setInterval(() => this.catchUp(), TICK_MS).unref();
  }

  stop(): void {
    clearInterval(this.#ticker);
  }

  advance(seconds: number, frozen = false): Promise<void> {
    return this.#move((nowMs) => nowMs + seconds * 1000, frozen);
  }

  set(timeMs: number, frozen = false): Promise<void> {
    return this.#move(() => timeMs, frozen);
  }

  /** Runs each due task at its own time, earliest first. */
  catchUp(): void {
    const world = this.#world;
    for (let due = this.#firstDue(); due; due = this.#firstDue()) {
      const [id, task] = due;
      this.#agenda.delete(id);
      try {
        world.transact(() => task.run(world), task.at);
      } catch (error) {
        // One broken object must not stop time for the others.
        console.error(`Stripe sandbox: the task for ${id} failed`, error);
      }
    }
  }

  #firstDue(): [string, Task] | undefined {
    const { now } = this.#world;
    let first: [string, Task] | undefined;
    for (const entry of this.#agenda) {
      if (
        entry[1].at <= (this.#world.clockTime(entry[0]) ?? now) &&
        (!first || runsBefore(entry[1], first[1]))
      )
        first = entry;
    }
    return first;
  }

  #move(target: (nowMs: number) => number, frozen: boolean): Promise<void> {
    const world = this.#world;
    const move = this.#lastMove.then(async () => {
      const before = world.now;
      const realMs = Date.now();
      const timeMs = target(world.settings.frozenAtMs ?? realMs + world.settings.offsetMs);
      const offsetMs = timeMs - realMs;
      const goesBack = timeMs / 1000 < before;
      if (goesBack && world.store.all('subscription').length > 0) {
        throw invalid('The clock cannot go back once there are subscriptions.');
      }
      // The database moves first, so that no event arrives from its future.
      await this.#onChange(offsetMs);
      world.transact(() =>
        Object.assign(world.settings, { offsetMs, frozenAtMs: frozen ? timeMs : undefined }),
      );
      this.catchUp();
    });
    this.#lastMove = move.catch(() => undefined);
    return move;
  }
}

function runsBefore(task: Task, other: Task): boolean {
  return task.at === other.at ? task.winsTies === true && !other.winsTies : task.at < other.at;
}

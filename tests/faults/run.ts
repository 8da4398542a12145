// `npm run test:faults`. Each part is killed twice under load, and the checks must pass. Then the product is broken on
// purpose, and they must fail. All of it is on loopback, bounded in requests and time, and stops by itself.
import { setTimeout as sleep } from 'node:timers/promises';
import { runChecks } from './checks.ts';
import { createLoad, hasExamples } from './load.ts';
import { query, startRig } from './rig.ts';
import { sabotages } from './sabotages.ts';

const seed = Number(process.env.FAULT_SEED ?? 1);

async function killEach(rig, times) {
  for (let round = 0; round < times; round++) {
    for (const [name, part] of Object.entries(rig.parts)) {
      await sleep(4000);
      console.log(`  killing ${name}`);
      await part.stop('SIGKILL');
      await sleep(500);
      await part.start();
    }
  }
  await sleep(3000);
}

/** Lets Stripe retry its webhooks, and hours pass, in which holds time out and cron sends the events that are left. */
async function comeToRest({ env, urls }) {
  const control = (path, body = {}) =>
    fetch(`${env.STRIPE_API_URL}/control${path}`, { method: 'POST', body: JSON.stringify(body) });
  await control('/flush');
  for (let hour = 0; hour < 10; hour++) {
    await control('/clock', { advance_seconds: 3600 });
    await fetch(`${urls[1]}/api/cron`, { headers: { Authorization: `Bearer ${env.CRON_SECRET}` } });
    if ((await query(env, `select from private.deliveries where status = 'pending'`)).length === 0) return;
  }
}

/** Answers whether every check passed. */
async function trial(title, kills, sabotage) {
  console.log(`\n${title}`);
  await using cleanup = new AsyncDisposableStack();
  const rig = await startRig(cleanup);
  await sabotage?.(rig.stack.sql);

  const { record, run } = createLoad(rig, seed);
  let isOver = false;
  await Promise.all([
    run({ workers: 12, most: 20_000, isOver: () => isOver }),
    killEach(rig, kills).finally(() => (isOver = true)),
  ]);
  await comeToRest(rig);
  console.log(
    `  ${record.writes.length} acknowledged writes, ${record.checkouts.length} paid orders, ${rig.work.length} chats, ${rig.events.length} events, ${record.retries} retries`,
  );
  // A run in which nothing happened, or in which no kill was felt, has shown nothing.
  if (
    record.writes.length < 50 ||
    record.checkouts.length === 0 ||
    (hasExamples && rig.work.length === 0) ||
    (kills > 0 && record.retries === 0)
  ) {
    throw new Error('The load was too thin to show anything.');
  }

  const results = Object.entries(await runChecks(rig, record));
  for (const [check, wrong] of results) {
    console.log(
      wrong.length === 0 ? `  ok   ${check}` : `  RED  ${check}: ${wrong.length} found, such as ${wrong[0]}`,
    );
  }
  return results.every(([, wrong]) => wrong.length === 0);
}

if (!hasExamples)
  console.log('The examples are gone, so the load has no metered routes. Add yours in tests/faults/load.ts.');
const outcomes = [await trial('The product as it is', 2)];
for (const [name, sabotage] of Object.entries(sabotages)) {
  outcomes.push(!(await trial(`With ${name}, which must go red`, 1, sabotage)));
}

const failed = outcomes.filter((isAsExpected) => !isAsExpected).length;
console.log(`\n${outcomes.length - failed} passed, ${failed} failed`);
process.exit(failed === 0 ? 0 : 1);

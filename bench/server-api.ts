// Charges a second through the server API: one for each request, against 100.
import { startTestStack } from '../tests/support/stack.ts';
import { median, report } from './report.ts';

const CLIENTS = 4;
const ROUNDS = 7;
const ROUND_MS = 2000;

export async function benchServerApi(): Promise<void> {
  await using cleanup = new AsyncDisposableStack();
  const { sql, app } = cleanup.adopt(await startTestStack({ app: true, gatewayProcess: true }), (stack) =>
    stack.stop(),
  );
  const accounts = await sql<{ id: string }[]>`
    insert into auth.users (id, email, email_confirmed_at)
    select gen_random_uuid(), n || '@example.com', now() from generate_series(1, 1000) n
    returning id`;
  await sql`select public.add_credits(id, 1000000, 'purchase', 'opening') from public.accounts`;
  const [key] = await sql<
    { secret: string }[]
  >`select admin_create_server_key('{"name": "Bench"}') ->> 'secret' as secret`;

  const item = (): object => ({
    account_id: accounts[Math.floor(Math.random() * accounts.length)]?.id,
    operation: 'text.report',
    usage: { words: 700 },
    idempotency_key: crypto.randomUUID(),
  });

  async function send(size: number): Promise<void> {
    const response = await fetch(`${app.url}/api/v1/server/charges${size > 1 ? '/batch' : ''}`, {
      method: 'POST',
      headers: { Authorization: `Bearer ${key?.secret}`, 'Content-Type': 'application/json' },
      body: JSON.stringify(size > 1 ? { items: Array.from({ length: size }, item) } : item()),
    });
    const answer = await response.text();
    if (answer.split('"replayed":false').length !== size + 1)
      throw new Error(`A charge was refused: ${answer}`);
  }

  async function rate(size: number): Promise<number> {
    const started = performance.now();
    let charges = 0;
    await Promise.all(
      Array.from({ length: CLIENTS }, async () => {
        while (performance.now() - started < ROUND_MS) {
          await send(size);
          charges += size;
        }
      }),
    );
    return (charges * 1000) / (performance.now() - started);
  }

  const singles: number[] = [];
  const batches: number[] = [];
  // The first round warms both up.
  for (let round = 0; round <= ROUNDS; round++) {
    singles.push(await rate(1));
    batches.push(await rate(100));
  }
  const [single, batch] = [median(singles.slice(1)), median(batches.slice(1))];
  const detail = `${Math.round(batch)} against ${Math.round(single)} charges a second`;
  report({
    measure: 'a batch of 100, against single requests',
    value: batch / single,
    must: 5,
    aim: 10,
    unit: '×',
    detail,
  });
}

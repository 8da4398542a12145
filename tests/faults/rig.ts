// A stack with two instances of the app, whose parts can be killed, and a stand-in model that watches for free work.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json, text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { setTimeout as sleep } from 'node:timers/promises';
import postgres from 'postgres';
import { createApp } from '../../dev/stack/app.ts';
import { claimPort } from '../../dev/stack/ports.ts';
import { testAppEnv } from '../support/app-env.ts';
import { startTestStack } from '../support/stack.ts';
import { ok, serviceClient, signUp } from '../support/users.ts';

/** On a connection of its own, since a pool may not outlive the server that it was talking to. */
export async function query(env, text, parameters = []) {
  for (let tries = 1; ; tries++) {
    // The client's own query for types rejects with nobody listening if the server is killed just then.
    const sql = postgres(env.DATABASE_URL, {
      fetch_types: false,
      max: 1,
      connect_timeout: 2,
      onnotice: () => undefined,
    });
    try {
      return await sql.unsafe(text, parameters);
    } catch (error) {
      // Only a server that is down or starting is worth waiting for.
      if (tries === 150 || /^(2|4|P)/.test(error.code)) throw error;
      await sleep(200);
    } finally {
      await sql.end({ timeout: 0 });
    }
  }
}

/** A chat's message is its idempotency key. Before it answers, the model looks for that key's open hold. */
function modelServer(rig) {
  return createServer(async (request, response) => {
    const body = await json(request).catch(() => null);
    if (!body) return;
    const key = body.messages[0].content;
    const holds = await query(
      rig.env,
      `select from credit_holds where idempotency_key = $1 and status = 'open'`,
      [`client:${key}`],
    );
    rig.work.push({ key, hadHold: holds.length === 1 });
    const chunk = {
      choices: [{ delta: { content: 'Done.' }, finish_reason: 'stop' }],
      usage: { prompt_tokens: 10, completion_tokens: 100 },
    };
    response
      .writeHead(200, { 'Content-Type': 'text/event-stream' })
      .end(`data: ${JSON.stringify(chunk)}\n\ndata: [DONE]\n\n`);
  });
}

/** Keeps the events that are rightly signed, and refuses one in five. */
async function listenForEvents(rig, sql, cleanup) {
  let count = 0;
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => null);
    if (!body || ++count % 5 === 0) return void response.writeHead(500).end();
    rig.events.push(new Webhook(endpoint.secret).verify(body, request.headers));
    response.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  cleanup.defer(() => server.close().closeAllConnections());
  const [{ endpoint }] =
    await sql`select admin_save_endpoint(${`http://127.0.0.1:${server.address().port}`}) as endpoint`;
}

export async function startRig(cleanup) {
  const rig = { work: [], events: [] };
  const model = modelServer(rig).listen(0, '127.0.0.1');
  await once(model, 'listening');
  cleanup.defer(() => model.close().closeAllConnections());

  const chat = { CHAT_API_URL: `http://127.0.0.1:${model.address().port}`, CHAT_MODEL: 'stand-in' };
  const stack = await startTestStack({ app: true, gatewayProcess: true, env: chat });
  cleanup.defer(() => stack.stop());

  await listenForEvents(rig, stack.sql, cleanup);

  const port = await claimPort(cleanup);
  const second = createApp({ mode: 'start', port, env: { ...testAppEnv, ...stack.env, ...chat } });
  cleanup.defer(() => second.stop('SIGKILL'));
  await second.start();

  // Few accounts, so that requests meet on them.
  const service = serviceClient(stack);
  const users = [];
  for (let count = 0; count < 2; count++) {
    const user = await signUp(stack);
    const teamId = ok(await user.client.rpc('create_team', { p_name: 'Team' })).id;
    for (const id of [user.id, teamId]) {
      ok(
        await service.rpc('add_credits', {
          p_account_id: id,
          p_amount: 5000,
          p_source: 'purchase',
          p_idempotency_key: 'opening',
        }),
      );
    }
    users.push({ id: user.id, teamId, token: user.token });
  }
  const [{ id: packId }] = await stack.sql`select id from packs order by price limit 1`;

  return Object.assign(rig, {
    stack,
    env: stack.env,
    users,
    packId,
    urls: [stack.app.url, `http://localhost:${port}`],
    parts: {
      'the first app': stack.app,
      'the gateway': stack.gateway,
      'the second app': second,
      Postgres: stack.postgres,
    },
  });
}

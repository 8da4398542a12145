-- Outgoing events, the endpoints that they are sent to, and each one's delivery.

-- Something that happened, written in the transaction that caused it. It holds no personal data: private.event_json
-- adds the account's name and address as they are when the event is read.
create table private.events (
  serial bigint generated always as identity primary key,
  id uuid not null unique default gen_random_uuid(),
  -- Its place in the feed, which it gets only once it has committed; see public.list_events.
  position bigint unique,
  type text not null,
  account_id uuid,
  -- Keeps one fall of a balance from being told twice.
  key text,
  data jsonb not null,
  created_at timestamptz not null default private.now()
);
create unique index on private.events (account_id, key);
create index on private.events (serial) where position is null;
create index on private.events (created_at);
call private.protect('private.events');

create sequence private.event_positions;

-- A URL that events are sent to.
create table private.endpoints (
  id uuid primary key default gen_random_uuid(),
  url text not null check (length(url) between 1 and 2000),
  -- Empty for every type.
  events text[] not null default '{}',
  format text not null default 'standard' check (format in ('standard', 'slack', 'discord')),
  -- Not hashed, because it signs.
  secret text not null,
  previous_secret text,
  previous_secret_ends_at timestamptz,
  -- The first failure since the last success.
  failing_since timestamptz,
  -- As its last Retry-After asked.
  paused_until timestamptz,
  disabled_at timestamptz,
  -- When it was last turned on or moved. A delivery's three days start again then.
  renewed_at timestamptz,
  created_at timestamptz not null default private.now()
);
call private.protect('private.endpoints');

-- The job of sending one event to one endpoint. It is not in private.jobs, where a slow endpoint would hold up the
-- rest. It has no foreign key to its endpoint, which would lock a row that all accounts share.
create table private.deliveries (
  id bigint generated always as identity primary key,
  endpoint_id uuid not null,
  event_id uuid not null references private.events (id) on delete cascade,
  status text not null default 'pending' check (status in ('pending', 'delivered', 'failed')),
  run_at timestamptz not null default private.now(),
  -- While a worker is sending it. If that worker dies, another takes over at `run_at`.
  is_leased boolean not null default false,
  -- Since it was queued or replayed.
  tries integer not null default 0,
  first_tried_at timestamptz,
  -- The latest 50, each {at, status, error, ms}.
  attempts jsonb not null default '[]',
  -- The start of the last answer, if that was a failure.
  response text
);
create index on private.deliveries (endpoint_id, run_at, id) where status = 'pending';
create index on private.deliveries (endpoint_id) where is_leased;
create index on private.deliveries (endpoint_id, id);
create index on private.deliveries (event_id);
call private.protect('private.deliveries');

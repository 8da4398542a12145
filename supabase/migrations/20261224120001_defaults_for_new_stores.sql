-- Rows that go with the migration before.

-- A store that is in use keeps what it charges and accepts. A new one gets the safer defaults.
alter table public.settings disable trigger audit;

update public.settings
set tax_behavior = 'exclusive',
    allow_promotion_codes = false
where not exists (select from public.orders)
  and not exists (select from private.admins);

alter table public.settings enable trigger audit;

-- A scan now looks back to when its last run began.
update private.cron_state
set result = jsonb_build_object('since', result -> 'finished_at')
where name like 'scan:%'
  and result ? 'finished_at';

-- A soft deletion now counts as a deletion. Auth has replaced those users' addresses, and so has their profile.
select private.erase_user(id, email)
from auth.users
where deleted_at is not null;

-- Writes objects as lines of CSV, by the rules of lib/format/csv.ts; a test keeps the two the same.
-- A long export uses this one, because cutting millions of cells in the app swells its memory.
create function private.to_csv(p_items jsonb[], p_columns text[])
returns text
language plpgsql immutable set search_path = ''
as $$
declare
  -- JavaScript's \s, spelt out because Postgres's depends on the locale.
  v_space text := '[\t-\r \u00a0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000\ufeff]';
  v_formula text := '^(' || v_space || '*[-=+@＝＋－＠]|[\t\r\n])';
begin
  return (
    select coalesce(string_agg(line.cells || e'\r\n', '' order by i.place), '')
    from unnest(p_items) with ordinality i (item, place)
    cross join lateral (
      select string_agg(
        case when cell ~ '[",;\t\r\n]' then '"' || replace(cell, '"', '""') || '"' else cell end,
        ',' order by place
      ) as cells
      from (
        select
          c.place,
          case
            when jsonb_typeof(item -> c.name) = 'number' then trim_scale((item -> c.name)::numeric)::text
            when item ->> c.name ~ v_formula then '''' || (item ->> c.name)
            else coalesce(item ->> c.name, '')
          end as cell
        from unnest(p_columns) with ordinality c (name, place)
        -- Keeps the cell from being worked out again for each use.
        offset 0
      ) cells
    ) line
  );
end $$;

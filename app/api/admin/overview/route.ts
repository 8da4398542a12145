import { z } from 'zod';
import { overviewCsv, overviewTables } from '@/lib/admin/overview-csv';
import { overview } from '@/lib/admin/schemas';
import { download } from '@/lib/http/download';
import { day } from '@/lib/http/fields';
import { route } from '@/lib/http/route';
import { call } from '@/lib/supabase/call';

export const GET = route({
  access: 'admin',
  input: z.object({ table: z.enum(overviewTables), from: day, to: day }),
  async run({ table, from, to }, { db }) {
    const figures = await call(db, 'admin_get_overview', { p_from: from, p_to: to }, overview);
    return download(`${table}-${from}-to-${to}.csv`, 'text/csv', [overviewCsv(figures, table)].values());
  },
});

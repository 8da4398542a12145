import { tool } from 'ai';
import { z } from 'zod';

export const tools = {
  current_time: tool({
    description: 'The date and time now, in a time zone.',
    inputSchema: z.object({
      time_zone: z.string().max(60).optional().describe('Such as Asia/Tokyo. UTC by default.'),
    }),
    execute({ time_zone: timeZone = 'UTC' }) {
      try {
        const now = new Date().toLocaleString('en-GB', { timeZone, dateStyle: 'full', timeStyle: 'short' });
        return `${now} in ${timeZone}`;
      } catch {
        return `There is no time zone "${timeZone}".`;
      }
    },
  }),
};

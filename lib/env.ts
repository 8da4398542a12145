import { z } from 'zod';

const url = z
  .url({ protocol: /^https?$/, error: 'must be an http(s) URL' })
  .transform((value) => value.replace(/\/+$/, ''));
const secret = z.string({ error: 'is missing' });

/** The variables, as .env.example describes them. */
const variables = z.object({
  SITE_URL: url,
  NEXT_PUBLIC_SUPABASE_URL: url,
  NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY: secret,
  SUPABASE_SECRET_KEY: secret,
  STRIPE_SECRET_KEY: secret.optional(),
  STRIPE_WEBHOOK_SECRET: secret.optional(),
  STRIPE_API_URL: url.optional(),
  SMTP_URL: z.url({ protocol: /^smtps?$/, error: 'must be an smtp(s) URL' }).optional(),
  MAIL_FROM: z.string().optional(),
  CRON_SECRET: secret.optional(),
  TURNSTILE_SITE_KEY: z.string().optional(),
  TRUSTED_PROXIES: z.coerce.number({ error: 'must be a whole number' }).int().min(0).default(0),
  RETURN_URLS: z
    .string()
    .transform((list) => list.split(/[\s,]+/).filter(Boolean))
    .pipe(z.array(z.url({ error: 'must be URLs, separated by commas' })))
    .default([]),
  CORS_ORIGINS: z
    .string()
    .transform((list) =>
      list
        .toLowerCase()
        .split(/[\s,]+/)
        .filter(Boolean)
        .map((origin) => origin.replace(/\/$/, '')),
    )
    .pipe(
      z.array(
        z
          .string()
          .regex(
            /^[a-z][a-z\d+.-]*:\/\/[^/*?#@]+$/,
            'must be origins such as https://app.example.com, with no path or *',
          ),
      ),
    )
    .default([]),
  LOG_LEVEL: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info'),
});

export type Env = z.output<typeof variables>;

/** Reads the variables, or says what is wrong with each. An empty one counts as unset. */
export function readEnv(source: NodeJS.Dict<string> = process.env): { env?: Env; problems: string[] } {
  const parsed = variables.safeParse(withoutBlanks(source));
  if (!parsed.success) {
    return { problems: parsed.error.issues.map((issue) => `${String(issue.path[0])} ${issue.message}.`) };
  }

  const isPublic = !isLoopback(parsed.data.SITE_URL);
  const problems = Object.entries(parsed.data)
    .filter(([name, value]) => isPublic && /_(KEY|SECRET)$/.test(name) && String(value).includes('_sandbox_'))
    .map(([name]) => `${name} is a secret of the local sandbox, but SITE_URL is public. Set the real one.`);
  return { env: parsed.data, problems };
}

export function isLoopback(address: string): boolean {
  return /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(address).hostname);
}

function withoutBlanks(source: NodeJS.Dict<string>): NodeJS.Dict<string> {
  return Object.fromEntries(
    Object.entries(source).map(([name, value]) => [name, value?.trim() || undefined]),
  );
}

let cached: Env | undefined;

/** Read on first use and never at build time, so one build serves any deployment. */
export function env(): Env {
  if (cached) return cached;
  const { env, problems } = readEnv();
  if (!env || problems.length > 0) throw new Error(`The app cannot start:\n- ${problems.join('\n- ')}`);
  return (cached = env);
}

/** Variables that belong to one feature, such as the key of a provider that it calls. */
export function featureEnv<Schema extends z.ZodType>(schema: Schema): z.output<Schema> {
  return schema.parse(withoutBlanks(process.env));
}

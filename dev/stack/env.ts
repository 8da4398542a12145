import { HOST, type Ports } from './ports.ts';
import { databaseUrl } from './postgres.ts';
import { SANDBOX_MARK, type Secrets } from './secrets.ts';
import { StackError } from './stack-error.ts';
import { writeAtomically } from './state-file.ts';

/** The last three are empty when a real service has taken the place of the local one. */
export type StackEnv = Record<
  | 'SITE_URL'
  | 'NEXT_PUBLIC_SUPABASE_URL'
  | 'NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY'
  | 'SUPABASE_SECRET_KEY'
  | 'STRIPE_SECRET_KEY'
  | 'STRIPE_WEBHOOK_SECRET'
  | 'SMTP_URL'
  | 'CRON_SECRET'
  | 'DATABASE_URL'
  | 'STRIPE_API_URL'
  | 'MAILBOX_URL',
  string
> &
  Partial<Record<'CHAT_API_URL' | 'CHAT_MODEL', string>>;

export function localEnv(appPort: number, ports: Ports, secrets: Secrets): StackEnv {
  return {
    SITE_URL: `http://localhost:${appPort}`,
    NEXT_PUBLIC_SUPABASE_URL: `http://${HOST}:${ports.gateway}`,
    NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY: secrets.publishableKey,
    SUPABASE_SECRET_KEY: secrets.secretKey,
    STRIPE_SECRET_KEY: secrets.stripeKey,
    STRIPE_WEBHOOK_SECRET: secrets.webhookSecret,
    STRIPE_API_URL: `http://${HOST}:${ports.stripe}`,
    SMTP_URL: `smtp://${HOST}:${ports.smtp}`,
    CRON_SECRET: secrets.cronSecret,
    DATABASE_URL: databaseUrl('postgres', secrets.ownerPassword, ports.postgres),
    MAILBOX_URL: `http://${HOST}:${ports.mailbox}`,
  };
}

/** Lets each real service in `values` replace the local one whole, so that the two are never mixed. */
export function withRealServices(local: StackEnv, values: NodeJS.Dict<string>): StackEnv {
  const real = (name: keyof StackEnv): string => {
    const value = values[name] ?? '';
    return value === local[name] || value.includes(SANDBOX_MARK) ? '' : value;
  };
  const env = { ...local };

  if (real('NEXT_PUBLIC_SUPABASE_URL')) {
    for (const name of [
      'NEXT_PUBLIC_SUPABASE_URL',
      'NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY',
      'SUPABASE_SECRET_KEY',
    ] as const) {
      env[name] = real(name);
      if (!env[name])
        throw new StackError(`.env.local names a Supabase project, so it also needs its ${name}.`);
    }
    env.DATABASE_URL = '';
  }
  if (real('STRIPE_SECRET_KEY')) {
    env.STRIPE_SECRET_KEY = real('STRIPE_SECRET_KEY');
    env.STRIPE_WEBHOOK_SECRET = real('STRIPE_WEBHOOK_SECRET');
    env.STRIPE_API_URL = '';
  }
  if (real('SMTP_URL')) {
    env.SMTP_URL = real('SMTP_URL');
    env.MAILBOX_URL = '';
  }
  return env;
}

export function writeEnvFile(file: string, env: StackEnv): void {
  const lines = Object.entries(env).flatMap(([name, value]) => (value ? `${name}=${value}\n` : []));
  writeAtomically(file, lines.join(''));
}

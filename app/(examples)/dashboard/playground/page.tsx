import type { ReactNode } from 'react';
import { Card, Page } from '@/components/ui/card';
import { Notice } from '@/components/ui/notice';
import { requireSession } from '@/lib/accounts/session';
import { getCatalogue } from '@/lib/pricing/queries';
import { Agent } from '../../_agent/agent';
import { offeredModels } from '../../_agent/models';
import { Chat } from '../../_chat/chat';
import { chatSettings, HOW_TO_SET_UP } from '../../_chat/settings';
import { Report } from '../../_report/report';
import { sizeLimit } from '../../_resize/limits';
import { Resizer } from '../../_resize/resizer';
import { Summarizer } from '../../_summarize/summarizer';

export const metadata = { title: 'Playground' };

const ABOUT_THE_SANDBOX =
  'A stand-in answers here, whichever model you choose: it is no AI. Send /help to see how to make it fail. For a real model, set CHAT_API_URL.';
const HOW_TO_PRICE =
  'No model has a price yet. Add one in the admin console, under AI models, or run: npm run ai:prices -- openai/gpt-5-mini';

export default async function PlaygroundPage(): Promise<ReactNode> {
  const [, { operations }, models] = await Promise.all([requireSession(), getCatalogue(), offeredModels()]);
  const { CHAT_API_URL, CHAT_MODEL } = chatSettings();
  const resizePrice = operations.find(({ key }) => key === 'image.resize')?.price;
  return (
    <Page title="Playground" description="Five features that charge in five ways. Each spends real credits.">
      <Card
        title="Agent"
        description="Each call of the model is held before it runs, and charged for its real tokens."
      >
        <div className="grid gap-4">
          {CHAT_MODEL === 'sandbox' && <Notice>{ABOUT_THE_SANDBOX}</Notice>}
          {!CHAT_API_URL || models.length === 0 ? (
            <Notice>{CHAT_API_URL ? HOW_TO_PRICE : HOW_TO_SET_UP}</Notice>
          ) : (
            <Agent models={models} />
          )}
        </div>
      </Card>
      <div className="grid items-start gap-4 xl:grid-cols-2">
        <div className="grid gap-4">
          <Card title="Summarize text" description="A flat price. Work that fails costs nothing.">
            <Summarizer />
          </Card>
          <Card
            title="Chat"
            description="Holds the most that an answer could cost, and charges for the tokens that it used."
          >
            {CHAT_API_URL && CHAT_MODEL ? <Chat /> : <Notice>{HOW_TO_SET_UP}</Notice>}
          </Card>
        </div>
        <div className="grid gap-4">
          <Card
            title="Resize images"
            description="Priced by file size. You pay only for the files that succeed."
          >
            <Resizer sizeLimit={sizeLimit(resizePrice)} />
          </Card>
          <Card
            title="Word report"
            description="A background job. A worker settles or releases the hold later, with its token."
          >
            <Report />
          </Card>
        </div>
      </div>
    </Page>
  );
}

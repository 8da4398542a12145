import type { ReactNode } from 'react';
import { ArchiveButton } from '@/components/admin/parts';
import { PriceLines } from '@/components/pricing/cost-table';
import { ButtonLink } from '@/components/ui/button';
import { Card, Page } from '@/components/ui/card';
import { ActionButton } from '@/components/ui/form';
import { Notice } from '@/components/ui/notice';
import { Table, TwoLines } from '@/components/ui/table';
import { requireAdmin } from '@/lib/accounts/session';
import { priceFromCatalogue } from '@/lib/ai/actions';
import { listModels, nameOf } from '@/lib/ai/prices';
import { formatCount, formatNumber } from '@/lib/format/numbers';
import { text } from '@/lib/http/fields';
import { readQuery, type PageProps } from '@/lib/http/page-input';
import { ByHand, FromCatalogue } from './add-models';

export const metadata = { title: 'AI models' };

export default async function ModelsPage(props: PageProps): Promise<ReactNode> {
  const [{ db }, { search }] = await Promise.all([requireAdmin(), readQuery(props, { search: text(100) })]);
  const list = await listModels(db);
  const differing = list.models.filter(({ proposed }) => proposed).length;

  return (
    <Page
      title="AI models"
      description="Each model is an operation, priced from what its provider charges you. The overview has its margin."
    >
      {differing > 0 && (
        <Notice tone="warn">
          The catalogue has other prices for {formatCount(differing, 'model')}. Nothing changes until you
          apply them.
        </Notice>
      )}
      <Card flush>
        <Table
          label="Models"
          rows={list.models}
          empty="No model has a price yet. Search the catalogue below."
          columns={[
            {
              head: 'Model',
              cell: ({ name, operation, markup, credit_value }) => (
                <TwoLines
                  note={
                    <>
                      <div className="font-mono">{operation}</div>
                      {markup !== null &&
                        `${markup}% markup, at $${formatNumber(credit_value ?? 0)} a credit`}
                    </>
                  }
                >
                  <span className="font-medium">{name}</span>
                </TwoLines>
              ),
            },
            { head: 'Price', cell: ({ price }) => <PriceLines rule={price} /> },
            differing > 0 && {
              head: 'By the catalogue',
              cell: ({ proposed }) => (proposed ? <PriceLines rule={proposed} /> : '–'),
            },
            {
              head: 'Actions',
              kind: 'actions',
              cell: ({ id, operation, proposed }) => (
                <>
                  <ArchiveButton kind="operation" id={id} archived={false} />
                  <ButtonLink small href={`/admin/operations/${id}`} prefetch={false}>
                    Edit
                  </ButtonLink>
                  {proposed && (
                    <ActionButton
                      small
                      variant="primary"
                      action={priceFromCatalogue}
                      values={{ models: nameOf(operation) }}
                    >
                      Apply
                    </ActionButton>
                  )}
                </>
              ),
            },
          ]}
        />
      </Card>
      <FromCatalogue search={search} list={list} />
      <ByHand list={list} />
    </Page>
  );
}

// The ledger's rules, written again without looking at how the SQL keeps them. Amounts are whole millionths.
// It is eager where the database is lazy: time is applied the moment that it passes.

const DAY = 86_400_000;
const sum = (items, pick) => items.reduce((total, item) => total + pick(item), 0);

/** Takes up to `amount` from the grants in order, and lists what came from which. */
function take(grants, amount) {
  const draws = [];
  for (const grant of grants) {
    const part = Math.min(grant.left, amount - sum(draws, (draw) => draw.amount));
    if (part > 0) draws.push({ grant, amount: part });
    grant.left -= part;
  }
  return draws;
}

/** Moves `amount` from the end of the draws back into their grants. */
function putBack(draws, amount) {
  for (const draw of draws.toReversed()) {
    const part = Math.min(draw.amount, amount);
    draw.amount -= part;
    draw.grant.left += part;
    amount -= part;
  }
}

/** By operation, the kinds that pay for it, with null for general credits. A plain amount takes only those. */
const payers = { work: [null, 'images'], magic: ['gems'] };
const paysFor = (operation) => (grant) => (payers[operation] ?? [null]).includes(grant.kind);

export const total = (draws) => sum(draws, (draw) => draw.amount);
const claimed = (claim) => total(claim.draws) + claim.debt + claim.forgiven;
const claimedElsewhere = (claim, grants) =>
  claimed(claim) - total(claim.draws.filter((draw) => grants.includes(draw.grant)));
const clamp = (amount, most) => Math.min(Math.max(amount, 0), most);

export class Wallet {
  grants = [];
  holds = [];
  payments = [];
  gifts = [];
  /** In the order in which they first owed something. */
  claims = [];
  dailyUntil = 0;

  constructor(world, dailyCredits) {
    Object.assign(this, { world, dailyCredits });
  }

  get available() {
    return sum(this.grants, (grant) => grant.left);
  }

  get held() {
    return sum(this.holds, (hold) => (hold.status === 'open' ? total(hold.draws) : 0));
  }

  get balance() {
    return this.available + this.held;
  }

  get debt() {
    return sum(this.claims, (claim) => claim.debt);
  }

  availableFor(operation) {
    return sum(this.grants.filter(paysFor(operation)), (grant) => grant.left);
  }

  paidGrants(kind) {
    return this.grants.filter((grant) => grant.isPaid && grant.kind === kind);
  }

  /** The sort is stable, so the oldest of two equals comes first. */
  spendOrder(operation) {
    return this.grants
      .filter(paysFor(operation))
      .toSorted((a, b) =>
        a.expiresAt === b.expiresAt ? +!a.kind - +!b.kind || a.isPaid - b.isPaid : a.expiresAt - b.expiresAt,
      );
  }

  /** As `kinds` reports a kind, or null if the account never had it. */
  figuresOf(kind) {
    const grants = this.grants.filter((grant) => grant.kind === kind);
    const [available, held] = [
      sum(grants, (grant) => grant.left),
      sum(grants, (grant) => this.heldOf(grant)),
    ];
    const debt = sum(this.claims, (claim) => (claim.kind === kind ? claim.debt : 0));
    return grants.length > 0 ? { key: kind, balance: available + held, available, held, debt } : null;
  }

  settleUp(now = this.world.now) {
    for (const grant of this.grants) if (grant.expiresAt <= now) grant.left = 0;
    for (const claim of this.claims) {
      const draws = take(this.paidGrants(claim.kind), claim.debt);
      claim.debt -= total(draws);
      claim.draws.push(...draws);
    }
  }

  passTime() {
    const timedOut = this.holds.filter((hold) => hold.status === 'open' && hold.expiresAt <= this.world.now);
    for (const hold of timedOut.sort((a, b) => a.expiresAt - b.expiresAt)) this.release(hold, hold.expiresAt);
    for (const gift of this.gifts) if (gift.expiresAt <= this.world.now) this.returnGift(gift);
    this.settleUp();
    if (this.dailyCredits > 0 && this.dailyUntil <= this.world.now) {
      this.dailyUntil = (Math.floor(this.world.now / DAY) + 1) * DAY;
      this.add(this.dailyCredits, { expiresAt: this.dailyUntil });
    }
  }

  add(amount, { isPaid = false, expiresAt = Infinity, kind = null } = {}) {
    const grant = { left: amount, isPaid, expiresAt, kind, payments: new Set() };
    this.grants.push(grant);
    this.settleUp();
    return grant;
  }

  /** Null if the spend is refused. */
  draw(price, operation) {
    if (this.world.mode === 'enforce' && price > this.availableFor(operation)) return null;
    return take(this.spendOrder(operation), this.world.mode === 'test' ? 0 : price);
  }

  hold(price, seconds, operation) {
    const draws = this.draw(price, operation);
    const hold = draws && {
      status: 'open',
      price,
      operation,
      draws,
      mode: this.world.mode,
      expiresAt: this.world.now + seconds * 1000,
    };
    if (hold) this.holds.push(hold);
    return hold;
  }

  settle(hold, price) {
    const held = total(hold.draws);
    if (price < held) putBack(hold.draws, held - price);
    else if (hold.mode !== 'test') hold.draws.push(...take(this.spendOrder(hold.operation), price - held));
    Object.assign(hold, { status: 'settled', settledAt: price });
    this.settleUp();
    return hold.draws;
  }

  release(hold, now = this.world.now) {
    putBack(hold.draws, total(hold.draws));
    hold.status = 'released';
    this.settleUp(now);
  }

  refund(draws, amount) {
    putBack(draws, amount);
    this.settleUp();
  }

  buy(credits, kind) {
    const payment = { credits, kind, grant: this.add(credits, { isPaid: true, kind }), claims: new Map() };
    payment.grant.payments.add(payment);
    this.payments.push(payment);
    return payment;
  }

  claimFor(payment) {
    if (!payment.claims.has(this))
      payment.claims.set(this, { kind: payment.kind, draws: [], debt: 0, forgiven: 0 });
    return payment.claims.get(this);
  }

  /** The buyer's own credits from the payment go first, then those that were moved away, then any others. */
  reverse(payment, percent) {
    const change = Math.round((payment.credits * percent) / 100) - sum([...payment.claims.values()], claimed);
    const other = this.world.wallets.find((wallet) => wallet !== this);
    const own = this.grants.filter((grant) => grant.payments.has(payment));
    const moved = other.grants.filter((grant) => grant.payments.has(payment));
    const [here, there] = [this.claimFor(payment), other.claimFor(payment)];

    // Unclaimed gifts come back, newest first, for what the buyer's own credits do not cover.
    let short = change - this.unclaimed(here, own);
    for (const gift of this.world.gifts.toReversed()) {
      const share = total(gift.lots.filter((lot) => lot.payments.has(payment)));
      if (short <= 0 || share === 0 || gift.status !== 'open') continue;
      gift.from.returnGift(gift);
      short -= share;
    }

    if (change > 0) {
      const followed = clamp(change - this.unclaimed(here, own), other.unclaimed(there, moved));
      other.takeBack(there, moved, followed);
      this.takeBack(here, own, change - followed);
    } else {
      const followed = clamp(-change - claimedElsewhere(here, own), claimed(there));
      other.giveBack(there, followed);
      this.giveBack(here, -change - followed);
    }
    for (const wallet of this.world.wallets) wallet.settleUp();
  }

  /** What is free or held of the grants, less what the claim has had in their place. */
  unclaimed(claim, grants) {
    return Math.max(
      sum(grants, (grant) => grant.left + this.heldOf(grant)) - claimedElsewhere(claim, grants),
      0,
    );
  }

  heldOf(grant) {
    const draws = this.holds.flatMap((hold) => (hold.status === 'open' ? hold.draws : []));
    return total(draws.filter((draw) => draw.grant === grant));
  }

  takeBack(claim, first, amount) {
    if (amount === 0) return;
    const draws = take([...first, ...this.paidGrants(claim.kind)], amount);
    claim.draws.push(...draws);
    claim.debt += amount - total(draws);
    if (!this.claims.includes(claim)) this.claims.push(claim);
  }

  giveBack(claim, amount) {
    for (const part of ['debt', 'forgiven']) {
      const cancelled = Math.min(claim[part], amount);
      claim[part] -= cancelled;
      amount -= cancelled;
    }
    this.refund(claim.draws, amount);
  }

  forgive() {
    for (const claim of this.claims) Object.assign(claim, { debt: 0, forgiven: claim.forgiven + claim.debt });
  }

  /** The payments that credits answer for once they are moved: their own, and any that stood in for those. */
  answerFor(grant) {
    const standIns = this.world.wallets
      .flatMap((wallet) => wallet.payments)
      .filter((payment) => payment.kind === grant.kind)
      .flatMap((payment) =>
        (payment.claims.get(this)?.draws ?? [])
          .flatMap((draw) => (draw.amount > 0 ? [...draw.grant.payments] : []))
          .filter((other) => other !== payment)
          .map((other) => ({ payment, other })),
      );
    const isOwed = standIns.some(({ payment }) => grant.payments.has(payment));
    return new Set([...grant.payments, ...(isOwed ? standIns.map(({ other }) => other) : [])]);
  }

  /** Takes purchased credits out, each part with the payments that it answers for. Null if there are too few. */
  takeOut(amount, kind) {
    if (sum(this.paidGrants(kind), (grant) => grant.left) < amount) return null;
    return take(this.paidGrants(kind), amount).map((draw) => ({
      ...draw,
      payments: this.answerFor(draw.grant),
    }));
  }

  /** What is moved from the same payments is kept together. */
  receive(lots, kind) {
    for (const { amount, payments } of lots) {
      let grant = this.grants.find(
        (one) => one.isMoved && one.kind === kind && one.payments.symmetricDifference(payments).size === 0,
      );
      if (!grant)
        this.grants.push(
          (grant = { left: 0, isMoved: true, isPaid: true, expiresAt: Infinity, kind, payments }),
        );
      grant.left += amount;
    }
    this.settleUp();
  }

  sendGift(amount, kind) {
    const lots = this.takeOut(amount, kind);
    const gift = lots && { from: this, status: 'open', lots, kind, expiresAt: this.world.now + 30 * DAY };
    if (gift) for (const gifts of [this.gifts, this.world.gifts]) gifts.push(gift);
    return gift;
  }

  returnGift(gift) {
    if (gift.status !== 'open') return;
    gift.status = 'returned';
    putBack(gift.lots, total(gift.lots));
  }

  /** What is left by expiry, as `buckets` reports it. */
  get buckets() {
    const buckets = {};
    for (const { left, isPaid, expiresAt, kind } of this.grants) {
      const name = `${expiresAt} ${isPaid} ${kind}`;
      if (left > 0) buckets[name] = (buckets[name] ?? 0) + left;
    }
    return buckets;
  }
}

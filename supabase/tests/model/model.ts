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

export const total = (draws) => sum(draws, (draw) => draw.amount);

export class Wallet {
  grants = [];
  holds = [];
  payments = [];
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

  get paidGrants() {
    return this.grants.filter((grant) => grant.isPaid);
  }

  /** The sort is stable, so the oldest of two equals comes first. */
  get spendOrder() {
    return this.grants.toSorted((a, b) =>
      a.expiresAt === b.expiresAt ? a.isPaid - b.isPaid : a.expiresAt - b.expiresAt,
    );
  }

  settleUp(now = this.world.now) {
    for (const grant of this.grants) if (grant.expiresAt <= now) grant.left = 0;
    for (const claim of this.claims) {
      const draws = take(this.paidGrants, claim.debt);
      claim.debt -= total(draws);
      claim.draws.push(...draws);
    }
  }

  passTime() {
    const timedOut = this.holds.filter((hold) => hold.status === 'open' && hold.expiresAt <= this.world.now);
    for (const hold of timedOut.sort((a, b) => a.expiresAt - b.expiresAt)) this.release(hold, hold.expiresAt);
    this.settleUp();
    if (this.dailyCredits > 0 && this.dailyUntil <= this.world.now) {
      this.dailyUntil = (Math.floor(this.world.now / DAY) + 1) * DAY;
      this.add(this.dailyCredits, { expiresAt: this.dailyUntil });
    }
  }

  add(amount, { isPaid = false, expiresAt = Infinity } = {}) {
    const grant = { left: amount, isPaid, expiresAt };
    this.grants.push(grant);
    this.settleUp();
    return grant;
  }

  /** Null if the spend is refused. */
  draw(price) {
    if (this.world.mode === 'enforce' && price > this.available) return null;
    return take(this.spendOrder, this.world.mode === 'test' ? 0 : price);
  }

  hold(price, seconds) {
    const draws = this.draw(price);
    const hold = draws && {
      status: 'open',
      price,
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
    else if (hold.mode !== 'test') hold.draws.push(...take(this.spendOrder, price - held));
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

  buy(credits) {
    const payment = { credits, grant: this.add(credits, { isPaid: true }), draws: [], debt: 0, forgiven: 0 };
    this.payments.push(payment);
    return payment;
  }

  reverse(payment, percent) {
    let change =
      Math.round((payment.credits * percent) / 100) - total(payment.draws) - payment.debt - payment.forgiven;
    if (change > 0) {
      const draws = take([payment.grant, ...this.paidGrants], change);
      payment.draws.push(...draws);
      payment.debt += change - total(draws);
      if (!this.claims.includes(payment)) this.claims.push(payment);
      return;
    }
    for (const part of ['debt', 'forgiven']) {
      const cancelled = Math.min(payment[part], -change);
      payment[part] -= cancelled;
      change += cancelled;
    }
    this.refund(payment.draws, -change);
  }

  forgive() {
    for (const claim of this.claims) Object.assign(claim, { debt: 0, forgiven: claim.forgiven + claim.debt });
  }

  /** False if there are too few purchased credits. */
  transfer(to, amount) {
    if (sum(this.paidGrants, (grant) => grant.left) < amount) return false;
    take(this.paidGrants, amount);
    to.add(amount, { isPaid: true });
    return true;
  }

  /** What is left by expiry, as `buckets` reports it. */
  get buckets() {
    const buckets = {};
    for (const { left, isPaid, expiresAt } of this.grants) {
      if (left > 0) buckets[`${expiresAt} ${isPaid}`] = (buckets[`${expiresAt} ${isPaid}`] ?? 0) + left;
    }
    return buckets;
  }
}

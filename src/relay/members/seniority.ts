/**
 * Since which epoch each member has continued. A tunnel's anonymity set is the members that have continued since the
 * epoch in which it began (R17), so this tells the relay whose loss would take one below the channel's floor.
 */
export class Seniority<Member> {
  private since = new Map<Member, number>();

  get members(): Member[] {
    return [...this.since.keys()];
  }

  opened(epoch: number, members: Iterable<Member>, continues: (member: Member) => boolean): void {
    const sinceOf = (member: Member): number =>
      (continues(member) ? this.since.get(member) : undefined) ?? epoch;
    this.since = new Map([...members].map((member) => [member, sinceOf(member)]));
  }

  remove(member: Member): void {
    this.since.delete(member);
  }

  /** Whether a tunnel that began in one of these epochs counts `member`, and has fewer than `floor` others that stay. */
  isNeeded(
    member: Member,
    beginnings: Iterable<number>,
    floor: number,
    stays: (other: Member) => boolean,
  ): boolean {
    const own = this.since.get(member) ?? Infinity;
    const others = [...this.since].filter(([other]) => other !== member && stays(other));
    return [...beginnings].some(
      (began) => own <= began && others.filter(([, since]) => since <= began).length < floor,
    );
  }
}

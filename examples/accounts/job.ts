import type { Db } from './app.js'

/** Sends each welcome mail that is waiting, once. */
export async function sendMails(prisma: Db, send: (email: string) => unknown): Promise<void> {
  for (;;) {
    const mail = await prisma.mail.findFirst({ where: { sentAt: null }, include: { user: true } })
    if (!mail) return
    await send(mail.user.email)
    await prisma.mail.update({ where: { id: mail.id }, data: { sentAt: new Date() } })
  }
}

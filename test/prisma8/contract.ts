// A part of the tables and views that prisma/migrations makes.
import { autoincrement, defineContract, postgres18, postgresDriver } from '@prisma/orm-postgres/contract-builder'

export const contract = defineContract(
  { requiredCapabilities: [...postgres18, ...postgresDriver] },
  ({ field, model, rel, type }) => {
    const [number, text] = [field.column(type.Int()), field.column(type.String())]
    const id = number.id().default(autoincrement())
    const User = model('User', { fields: { id, email: text.unique(), name: text.optional() } })
    const Post = model('Post', { fields: { id, title: text, authorId: number } })
    return {
      models: {
        User: User.relations({ posts: rel.hasMany(Post, { by: 'authorId' }) }),
        Post: Post.relations({ author: rel.belongsTo(User, { from: 'authorId', to: 'id' }) }),
        Server: model('Server', { fields: { id: number.id(), name: text, database: text } }),
        SeenUser: model('SeenUser', { fields: { id: number.id(), email: text.unique(), server: text } }),
        Slow: model('Slow', { fields: { id: number.id(), server: text } }),
      },
    }
  },
)

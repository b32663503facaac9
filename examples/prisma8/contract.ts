import { defineContract, postgres18, postgresDriver } from '@prisma/orm-postgres/contract-builder'

export const contract = defineContract(
  { requiredCapabilities: [...postgres18, ...postgresDriver] },
  ({ field, model, type }) => ({
    models: {
      Note: model('Note', {
        fields: { id: field.column(type.Int()).id(), text: field.column(type.String()) },
      }).sql({ table: 'notes' }),
    },
  }),
)

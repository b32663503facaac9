CREATE TABLE "Order" (
  "id" TEXT PRIMARY KEY,
  "placedAt" TIMESTAMP(3) NOT NULL,
  "totalCents" INTEGER NOT NULL,
  "database" TEXT NOT NULL DEFAULT current_database()
);

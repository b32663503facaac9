CREATE TABLE items (
  id INT PRIMARY KEY, count INT, big BIGINT, ratio DOUBLE, price DECIMAL(30, 2), exact DECIMAL(65, 30),
  `item name` VARCHAR(191), code VARCHAR(191) COLLATE utf8mb4_bin NOT NULL, size ENUM('SMALL', 'LARGE', 'middle''s'),
  isOpen BOOLEAN, at DATETIME(3), bytes LONGBLOB, extra JSON
) CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci;
CREATE TABLE Tag (label VARCHAR(100), itemId INT, PRIMARY KEY (label, itemId))
  CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci;
CREATE VIEW `Code` AS SELECT CONCAT(id) AS code FROM items;
CREATE TABLE `Person` (id INT PRIMARY KEY, `countryId` INT NOT NULL);
CREATE TABLE `Mail` (id INT PRIMARY KEY, `fromId` INT NOT NULL, `toId` INT NOT NULL);
CREATE TABLE `Country` (id INT PRIMARY KEY);
INSERT INTO `Country` VALUES (0), (1);
CREATE TABLE `Account` (email VARCHAR(191) PRIMARY KEY);

CREATE TABLE `Order` (
  `id` INTEGER NOT NULL AUTO_INCREMENT PRIMARY KEY,
  `total` INTEGER NOT NULL,
  `userId` INTEGER NULL
);

-- A view cannot read a variable, but it can call a function that does. Each test server has its name in report_host.
CREATE FUNCTION server_name() RETURNS VARCHAR(64) NO SQL RETURN @@report_host;

CREATE VIEW `Server` AS SELECT 1 AS `id`, server_name() AS `name`, DATABASE() AS `database`;

<!-- Names the formatter's release, so that Maven can fetch it for `make lint`. Users never need this. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>spark_sketches</groupId>
  <artifactId>scalafmt</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.scalameta</groupId>
      <artifactId>scalafmt-cli_2.13</artifactId>
      <version>3.7.17</version>
    </dependency>
  </dependencies>
</project>
